import { abort, expose, RestController } from 'express-pecan';
import { defineConfig } from 'express-pecan/app';

class Project {
  constructor(
    readonly name: string,
    readonly language: string,
    readonly budget: number,
  ) {}

  /** What clients see. The budget stays on the server. */
  __json__() {
    return { name: this.name, language: this.language };
  }
}

const projects = new Map([
  ['0', new Project('Orchard', 'TypeScript', 1200)],
  ['1', new Project('Nutcracker', 'Python', 800)],
]);

class Projects extends RestController {
  @expose('json', { args: ['id'] })
  getOne(id: string) {
    return projects.get(id) ?? abort(404, `There is no project ${id}.`);
  }

  /** The page's form sends the id in the query: `/projects/?id=0`. */
  @expose('json', { path: '', args: ['id'] })
  find(id: string) {
    return this.getOne(id);
  }
}

class Root {
  projects = new Projects();

  @expose('index.html')
  index() {}
}

export default defineConfig({
  server: { port: Number(process.env.PORT ?? 8080) },
  app: { root: new Root(), strict: true, staticRoot: 'public' },
});
