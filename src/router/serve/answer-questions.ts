// Matching asks for what only the application's code or the body can tell.
import { isHttpError, Redirect } from '../../core/http-errors.js';
import { settle, type Steps } from '../../core/steps.js';
import { isBodyUnread } from '../../request/media-types.js';
import { PeekedBody } from '../aliases/peeked-body.js';
import { noMatch, type Outcome, type Question } from '../match/outcome.js';
import { Search } from '../match/search.js';
import type { Endpoint } from '../tree/endpoint.js';
import { functionOf } from '../tree/node.js';
import { admit } from './admit.js';
import type { Exchange } from './exchange.js';

export function* answerQuestions(
  exchange: Exchange,
  search: Search,
  first: Outcome | Question,
): Steps<Outcome> {
  let progress = first;
  while (progress.kind === 'question') {
    const { asker } = progress;
    let answer;
    try {
      answer = asker ? yield* callAsker(exchange, search, progress, asker) : yield* fieldsOfBody(exchange);
    } catch (error) {
      // `_lookup` may not know 'a@example' and yet know 'a@example.com', so that attempt just ends.
      // A middleware's refusal stands, since a limiter among them would count twice.
      const isRefusal = isHttpError(error) || error instanceof Redirect;
      if (search.cut && isRefusal && !exchange.isInMiddleware) return noMatch('unmatched', progress);
      throw error;
    }
    progress = progress.resume(answer) as Outcome | Question;
  }
  return progress;
}

/** Runs `_lookup` or `_route`, behind the guards on the way to it. */
function* callAsker(exchange: Exchange, search: Search, question: Question, asker: Endpoint): Steps<unknown> {
  const { branch, segments } = question;
  const isRoute = asker.name === '_route';
  yield* admit(exchange, search, question);
  if (!isRoute) search.refuseMalformed(segments);
  exchange.branch = branch;
  const answer = yield* settle(
    functionOf(branch.node, asker).apply(branch.node.controller, isRoute ? [[...segments]] : [...segments]),
  );
  search.steps?.push(`${asker.label} returned ${answer ? 'a target' : 'nothing'}`);
  return answer;
}

/** It comes before the guards, since they must know the method that the body picks. */
function* fieldsOfBody(exchange: Exchange): Steps<unknown> {
  const { settings, state } = exchange;
  if (!isBodyUnread(state.req)) return state.req.body;
  return (exchange.peeked ??= yield* PeekedBody.of(state, settings.body)).fields;
}
