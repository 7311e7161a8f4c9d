const FIRST_PAUSE_MS = 250;
const LONGEST_PAUSE_MS = 3000;

/**
 * @typedef {object} Listener
 * @property {(data: any, socket: WebSocket) => void} onMessage
 * @property {() => void} [onDown]
 * @property {() => number} [patienceMs] After a longer silence the connection is taken for dead.
 * @property {AbortSignal} [signal]
 */

/**
 * Keep a socket open until the signal ends it.
 * @param {() => WebSocket} open
 * @param {Listener} listener
 */
export function keepOpen(open, { onMessage, onDown, patienceMs, signal }) {
  let pause = FIRST_PAUSE_MS;
  let timer = 0;
  /** @type {WebSocket | undefined} */
  let socket;

  function hangUp() {
    clearTimeout(timer);
    const old = socket;
    if (!old) return;
    old.onmessage = old.onclose = null;
    // Browsers log an error for a socket that is closed during its handshake.
    if (old.readyState === WebSocket.CONNECTING) old.onopen = () => old.close();
    else old.close();
  }

  function retry() {
    hangUp();
    // Spread out, so that a restarted service is not met by every tile at once.
    timer = setTimeout(connect, pause * (0.5 + Math.random() / 2));
    pause = Math.min(2 * pause, LONGEST_PAUSE_MS);
    onDown?.();
  }

  function watchSilence() {
    clearTimeout(timer);
    const patience = patienceMs?.() ?? Infinity;
    if (patience < Infinity) timer = setTimeout(retry, patience);
  }

  function connect() {
    const opened = open();
    socket = opened;
    opened.binaryType = "arraybuffer";
    opened.onclose = retry;
    opened.onmessage = ({ data }) => {
      pause = FIRST_PAUSE_MS;
      onMessage(data, opened);
      if (!signal?.aborted) watchSilence();
    };
    watchSilence();
  }

  if (signal?.aborted) return;
  signal?.addEventListener("abort", hangUp);
  connect();
}
