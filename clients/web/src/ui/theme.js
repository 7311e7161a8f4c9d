/** Light or dark: the user's choice, or else the system's. */

const KEY = "camlinkd-theme";
const system = matchMedia("(prefers-color-scheme: dark)");

/** @param {() => string | null} chosen */
export function followTheme(chosen = () => withStorage((storage) => storage.getItem(KEY))) {
  const apply = () => {
    const dark = chosen() ? chosen() === "dark" : system.matches;
    document.documentElement.dataset.theme = dark ? "dark" : "light";
  };
  system.addEventListener("change", apply);
  apply();
}

export function toggleTheme() {
  const { dataset } = document.documentElement;
  const theme = dataset.theme === "dark" ? "light" : "dark";
  dataset.theme = theme;
  withStorage((storage) => storage.setItem(KEY, theme));
}

/** A locked-down browser refuses storage. @template T @param {(storage: Storage) => T} use */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}
