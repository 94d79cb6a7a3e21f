// Requests to the node that served the page.

/** Whether `paxosd dev` serves the page, with every node in view and controls. */
export const dev = document.body.dataset.command === "dev";

const patience = 10_000; // ms; longer than a node waits for its cluster
const tokenKey = "paxosd-token";
let token = "";
try {
  token = sessionStorage.getItem(tokenKey) ?? "";
} catch {
  // Storage is blocked, so a token lasts until the next load.
}

/** @type {() => boolean} */
export const hasToken = () => token !== "";

/** @param {string} text */
export function setToken(text) {
  token = text;
  try {
    sessionStorage.setItem(tokenKey, text);
  } catch {
    // As above.
  }
}

/** A request that failed. Unless it was rejected, it may have taken effect. */
export class Failure extends Error {
  /** @param {{code: string, message: string, outcome: string}} problem */
  constructor({ code, message, outcome }) {
    super(message);
    this.code = code;
    this.rejected = outcome === "rejected";
  }
}

/**
 * Passes on an error that is no failed request, since that is a fault of the page.
 * @param {unknown} error
 * @returns {Failure}
 */
export function failure(error) {
  if (error instanceof Failure) return error;
  throw error;
}

/**
 * Gives the reply as text, because JSON.parse would round the numbers in a value.
 * @param {string} path
 * @param {{method?: string, body?: string, headers?: Record<string, string>}} [options]
 * @returns {Promise<string>}
 */
export async function request(path, options = {}) {
  const headers = { ...(token ? { Authorization: `Bearer ${token}` } : {}), ...options.headers };
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), patience);
  let problem = { code: "unknown", message: "the node did not answer", outcome: "unknown" };
  try {
    const response = await fetch(path, { ...options, headers, cache: "no-store", signal: abort.signal });
    const text = await response.text();
    if (response.ok) return text;
    problem.message = `the reply had status ${response.status}`;
    problem = JSON.parse(text).error ?? problem;
  } catch {
    // No whole reply, or one from a proxy: the outcome stays unknown.
  } finally {
    clearTimeout(timer);
  }
  throw new Failure(problem);
}

/** @type {() => string} An idempotency key. randomUUID would need HTTPS. */
export const newKey = () => `ui-${crypto.getRandomValues(new Uint32Array(4)).join("-")}`;

/** @type {(text: string) => boolean} Whether a header can carry text as a token or secret. */
export const isCredential = (text) => /^[ -~]+$/.test(text);

/**
 * The path of one of a node's routes. Under `serve` there is only the page's own node.
 * @type {(node: string, route: string) => string}
 */
export const routeOf = (node, route) => (dev ? `ui/dev/nodes/${node}/${route}` : route);

/**
 * @param {string} node
 * @param {string} name
 * @returns {string}
 */
export function listPath(node, name) {
  // A browser would resolve these as directories, and so reach another route.
  if (name === "." || name === "..") {
    throw new Failure({ code: "bad_request", message: "a list cannot be named . or ..", outcome: "rejected" });
  }
  return routeOf(node, `lists/${encodeURIComponent(name)}`);
}
