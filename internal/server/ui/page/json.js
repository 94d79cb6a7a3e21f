// JSON kept as text. Parsing it would round numbers, and reorder or drop fields.

/**
 * The elements of "list" in a reply of GET /lists/{name}, each as it was sent.
 * Only numbers come before that field, so the first bracket opens it.
 * @param {string} reply
 * @returns {string[]}
 */
export function entriesOf(reply) {
  const entries = [];
  let start = reply.indexOf("[") + 1;
  for (let i = start, depth = 0, quoted = false; i < reply.length && depth >= 0; i++) {
    const c = reply[i];
    if (quoted) {
      if (c === "\\") i++;
      else quoted = c !== '"';
    } else if (c === '"') quoted = true;
    else if (c === "[" || c === "{") depth++;
    else if (c === "]" || c === "}") depth--;

    if (!quoted && (depth < 0 || (depth === 0 && c === ",")) && i > start) {
      entries.push(reply.slice(start, i));
      start = i + 1;
    }
  }
  return entries;
}

/** @type {(text: string) => boolean} */
export function isJSON(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
