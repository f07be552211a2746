"""A child's side: calls `answer(message, send)` of the module named, for each message of its owner."""

import faulthandler
import os
import sys
from contextlib import suppress
from pathlib import Path

from eacop.processes.child import GREETING, STACK_SIGNAL, Owner
from eacop.system import import_for_good

# The pipes move to private descriptors, where nothing that a model prints or reads can touch them.
incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
faulthandler.enable(all_threads=False)
if STACK_SIGNAL is not None:
    faulthandler.register(STACK_SIGNAL, all_threads=False)
with suppress(OSError):  # when Linux runs out of memory, a child is the process that is cheapest to lose
    Path("/proc/self/oom_score_adj").write_text("500")

answer = import_for_good(sys.argv.pop()).answer
outgoing.write(GREETING)
owner = Owner(incoming, outgoing)
owner(os.getpid())
for message in owner.messages:
    answer(message, owner)
