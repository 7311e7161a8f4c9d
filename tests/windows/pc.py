"""A Windows PC as a test on this host sees it: COM ports with simulated cameras on them, and the `camlinkd` command."""

import asyncio
import itertools
import json
import shlex
import signal
import threading
from contextlib import AsyncExitStack, suppress
from types import SimpleNamespace

import httpx

from camlinkd.simulator import create_camera, serve_pty
from tests.links.ftdi import hold_back
from tests.support.rig import Rig, until
from tests.windows import wine

TIMEOUT_SECONDS = 100
VIKY = wine.VENV / "Lib/site-packages/genicam/viky.cti"
# Under Wine, about one Ctrl-C in ten makes CPython itself print this, and then all goes on as usual.
_WAKE_UP_COMPLAINT = ("Exception ignored when trying to send to the signal wakeup fd", "WinError 10035")


class Program:
    """A Windows program that is running, with what it has printed so far."""

    def __init__(self, process):
        self.process, self.lines, self.error_lines = process, [], []
        pipes = {process.stdout: self.lines, process.stderr: self.error_lines}
        self._readers = [threading.Thread(target=lines.extend, args=[pipe]) for pipe, lines in pipes.items()]
        for reader in self._readers:
            reader.start()

    async def says(self, text):
        """Wait for a line of output with this text, and return its last word."""

        def find():
            has_ended = not self._readers[0].is_alive()
            line = next((line for line in self.lines if text in line), None)
            assert line or not has_ended, f"It ended without saying {text!r}:\n{self.errors}"
            return line

        return (await until(find, TIMEOUT_SECONDS)).split()[-1]

    @property
    def errors(self):
        return "".join(self.error_lines)

    async def ctrl_c(self):
        """Returns the exit code."""
        self.process.send_signal(signal.SIGINT)
        status = await self.ended()
        complaints = self.errors.count(_WAKE_UP_COMPLAINT[0]) if _WAKE_UP_COMPLAINT[1] in self.errors else 0
        assert self.errors.count("Traceback") <= complaints, self.errors
        return status

    async def ended(self):
        """Returns the exit code, once the program and all that it started have closed their output."""
        await until(lambda: not any(reader.is_alive() for reader in self._readers), TIMEOUT_SECONDS)
        return await asyncio.to_thread(self.process.wait, TIMEOUT_SECONDS)

    async def close(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGINT)
        try:
            await self.ended()
        finally:
            self.process.kill()
        self.process.__exit__(None, None, None)
        print(self.errors)  # pytest shows it if the test has failed.


class ComPort:
    """A COM port with a simulated camera on it. To Wine, that is a symbolic link to a pty."""

    def __init__(self, camera):
        self.camera, self._served = camera, None
        # Through a second link, so that the number stays taken while the port is unplugged.
        for number in itertools.count(50):
            self.name, self._entry = f"COM{number}", wine.PREFIX / f"dosdevices/com{number}"
            self.link = wine.HOME / f"tty{number}"
            with suppress(FileExistsError):
                self._entry.symlink_to(self.link)
                break

    async def plug_in(self):
        self._served = await serve_pty(self.camera)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(self._served.link)

    async def unplug(self):
        self.link.unlink(missing_ok=True)
        await self._served.close()

    async def close(self):
        await self.unplug()
        self._entry.unlink()

    def hold_back(self, seconds):
        """Delay every reply, as a USB adapter's latency timer does."""
        hold_back(self._served, lambda: seconds)


class Pc(AsyncExitStack):
    """Its programs run in `folder`, with the variables of `env`. All is ended when its `async with` is."""

    def __init__(self, folder):
        super().__init__()
        self.folder, self.env = folder, wine.environment()
        self.commands_run = []

    async def plug_in(self, model, **options):
        """Put a simulated camera on a free COM port."""
        port = ComPort(create_camera(model, **{"wire_time": False} | options))
        self.push_async_callback(port.close)
        await port.plug_in()
        return port

    def start(self, *arguments, program=(wine.BASE_PYTHON / "python.exe", "-m", "camlinkd")):
        """Start `camlinkd` or another program.

        On Windows, Ctrl-C reaches every process of a console. Under Wine it reaches only the one that a test started,
        so this starts the interpreter itself, in the way that the virtual environment's launcher does.
        """
        env = self.env | {"__PYVENV_LAUNCHER__": wine.windows_path(wine.PYTHON)}
        started = Program(wine.start(*program, *arguments, env=env, cwd=self.folder))
        self.push_async_callback(started.close)
        self.commands_run.append(list(map(str, arguments)))
        return started

    async def camlinkd(self, line, status=0):
        """Run camlinkd.exe to its end. Returns what it printed, decoded if the line has --json."""
        words = [word.strip('"') for word in shlex.split(line, posix=False)]
        self.commands_run.append(words)
        result = await asyncio.to_thread(wine.run, wine.CAMLINKD, *words, env=self.env, cwd=self.folder)
        said = result.stdout + result.stderr
        assert (result.returncode, "Traceback" in said) == (status, False), f"camlinkd {line}\n{said}"
        return json.loads(result.stdout) if "--json" in words else said

    async def python(self, *arguments):
        """The output of the virtual environment's Python."""
        return await asyncio.to_thread(wine.output, wine.PYTHON, *arguments, env=self.env, cwd=self.folder)

    def configure(self, text):
        """Write camlinkd.toml as Notepad once did, with a byte order mark and CRLF."""
        text = f'[server]\nport = 0\ndata_dir = "data"\n{text}'
        (self.folder / "camlinkd.toml").write_text(text, "utf-8-sig", newline="\r\n")

    async def serve(self, text, **options):
        """Start the service with this configuration. Returns it, and a `Rig` once its cameras have been tried."""
        self.configure(text)
        service = self.start("serve", "--config", "camlinkd.toml", **options)
        return service, await self.reach(service)

    async def reach(self, service):
        self.env["CAMLINKD_URL"] = url = await service.says("is listening on")
        http = await self.enter_async_context(httpx.AsyncClient(base_url=url, trust_env=False, timeout=TIMEOUT_SECONDS))

        async def is_ready():
            return (await http.get("/readyz")).status_code == 200

        await until(is_ready, TIMEOUT_SECONDS)
        return Rig(SimpleNamespace(url=url, addresses={}), http)
