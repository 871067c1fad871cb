import { launchMysql } from '../../support/mysql.js';
import mariadb, { prismaOn } from './mariadb.js';

export default {
  ...mariadb,
  launch: launchMysql,
  libraries: { ...mariadb.libraries, prisma: prismaOn({ useTextProtocol: true }) },
  series: (count) =>
    `(with recursive up (seq) as (select 1 union all select seq + 1 from up where seq < ${count}) select seq from up) as series`,
};
