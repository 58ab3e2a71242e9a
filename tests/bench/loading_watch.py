"""Runs `hil` commands, each in a fresh fork, and notes what was loaded between a run's first and last instant.

Standard input holds {file for the notes: the command's words}.
"""

import gc
import json
import os
import sys
from importlib import import_module
from pathlib import Path

from numba.core import event

from hil.bench.startup import Startup
from hil.cli.main import app
from hil.results.recorder import Recorder


def watch(notes, words):
    conclude, close, locks, before = Startup.conclude, Recorder.close, event.RecordingListener(), set()

    def begin(*arguments):
        before.update(sys.modules)
        event.register("numba:compiler_lock", locks)  # taken to compile, and to load from the cache
        return conclude(*arguments)

    def end(*arguments):
        close(*arguments)  # which waits for the recorder's thread
        notes.write_text(json.dumps({"imported": sorted(sys.modules.keys() - before), "compiled": len(locks.buffer)}))

    Startup.conclude, Recorder.close = begin, end
    app(words, standalone_mode=False)


if __name__ == "__main__":
    for module in ("hil.api", "hil.estimation.bad_data"):  # every run begins with these, so they may be shared
        import_module(module)
    gc.freeze()
    for notes, words in json.load(sys.stdin).items():
        if os.fork() == 0:
            watch(Path(notes), words)
            os._exit(0)
        os.wait()
