import request from 'supertest';
import { app } from './app.js';

/** A visitor who keeps cookies, as a browser does. */
export function newVisitor() {
  const agent = request.agent(app);
  return Object.assign(agent, {
    /** Opens a page, and sends a form with the CSRF token that it finds there. */
    async submit(page: string, fields: object, action = page) {
      const _csrf = /name="_csrf" value="(\w+)"/.exec((await agent.get(page)).text)?.[1];
      return agent
        .post(action)
        .type('form')
        .send({ ...fields, _csrf });
    },
  });
}
