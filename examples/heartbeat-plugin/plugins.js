import { CronPlugin } from 'express-pecan/plugins';

export default class Heartbeat extends CronPlugin {
  name = 'heartbeat';

  enabled(config) {
    return config.heartbeat !== false;
  }

  interval() {
    return '* * * * *';
  }

  run(start, end) {
    console.log(`Alive from ${start.toISOString()} to ${end.toISOString()}`);
  }
}
