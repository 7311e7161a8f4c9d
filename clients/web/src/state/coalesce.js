/**
 * However often the result is called, `work` runs once at a time, and once more after the last call.
 * @param {() => Promise<unknown>} work It is a refresh: if it fails, the next event or reconnection repeats it.
 */
export function coalesced(work, pauseMs = 150) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      await work().catch((error) => console.warn(error));
      await new Promise((resolve) => setTimeout(resolve, pauseMs));
    }
    running = false;
  };
}
