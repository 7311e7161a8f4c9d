/** Each view's address is in the URL's hash, as in #/cameras/inlet/lut or #/?state=offline. */

export function currentRoute() {
  const [path, ...query] = location.hash.replace(/^#\/?/, "").split("?");
  return { parts: path.split("/").map(decoded), query: new URLSearchParams(query.join("?")) };
}

/** @param {string[]} parts */
export function href(...parts) {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

/** Note a filter in the address, with no navigation. @param {string} name @param {string} value */
export function remember(name, value) {
  const { parts, query } = currentRoute();
  if (value) query.set(name, value);
  else query.delete(name);
  history.replaceState(null, "", `${href(...parts)}?${query}`.replace(/\?$/, ""));
}

/** @param {string} name */
export function remembered(name) {
  return currentRoute().query.get(name) ?? "";
}

/** @param {string} part */
function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
