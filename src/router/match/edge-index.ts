// Narrows a controller's patterns to those that a URL's next segment could begin, so that few are tried.
import type { ExactEdges } from '../tree/exact-routes.js';
import { textOf } from '../tree/url-shape.js';

type Edges = ExactEdges['all'];

interface EdgeIndex {
  /** For each text that begins a pattern: those patterns, and the ones that begin with a param, in their order. */
  byText: Map<string, Edges[number][]>;
  withoutText: Edges[number][];
}

const indexes = new WeakMap<Edges, EdgeIndex>();

/** `sent` is the next segment, undecoded. */
export function edgesBeginningWith(edges: Edges, sent: string | undefined): Edges {
  let index = indexes.get(edges);
  if (!index) indexes.set(edges, (index = indexOf(edges)));
  return (sent !== undefined && index.byText.get(sent)) || index.withoutText;
}

function indexOf(edges: Edges): EdgeIndex {
  const { byText, withoutText }: EdgeIndex = { byText: new Map(), withoutText: [] };
  for (const edge of edges) {
    const text = textOf(edge.shape.parts[0] ?? []);
    if (text === undefined) for (const list of [withoutText, ...byText.values()]) list.push(edge);
    else if (byText.has(text)) byText.get(text)?.push(edge);
    else byText.set(text, [...withoutText, edge]);
  }
  return { byText, withoutText };
}
