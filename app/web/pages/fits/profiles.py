"""Profile likelihoods. They can take minutes, so a thread waits for them while the page stays in use."""

import threading
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import streamlit as st

from eacop.app.web.pages.fits.topic_view import show_topic
from eacop.app.web.widgets.markdown import plain
from eacop.errors import EacopError
from eacop.experiments.analysis.fits import FittedRun
from eacop.experiments.formatting import count
from eacop.experiments.report import fit_tables, fit_topics
from eacop.problems.models.fits import Assessment

_REFRESH_SECONDS = 1


class _Profiling(threading.Thread):
    def __init__(self, fit: FittedRun) -> None:
        super().__init__(target=self._compute, args=[fit], daemon=True)
        self.stopped, self.error = False, ""
        self.start()

    def _compute(self, fit: FittedRun) -> None:
        try:
            with suppress(CancelledError):
                fit.compute_profiles(self._heed_stop)
        except EacopError as error:
            self.error = str(error)

    def _heed_stop(self) -> None:
        if self.stopped:
            raise CancelledError


_threads: WeakKeyDictionary[Assessment, _Profiling] = WeakKeyDictionary()


def show(fit: FittedRun) -> None:
    thread = _threads.get(fit.assessment)
    if thread is not None and thread.is_alive():
        st.fragment(_progress, run_every=_REFRESH_SECONDS)(fit, thread)
        if st.button("Stop profiling", icon=":material/stop:", key=f"stop_profiling_{fit.run.run_id}"):
            thread.stopped = True
            thread.join()
            st.rerun()
    elif len(fit.profiles) < len(fit.profiled_names):
        if thread is not None and thread.error:
            st.error(plain(thread.error), icon=":material/error:")
        st.write(
            "Profile intervals follow the real shape of the objective, so they are more reliable than "
            "standard errors. Each takes some dozens of local fits, so a large model can need minutes."
        )
        if st.button(
            "Compute profiles", type="primary", icon=":material/play_arrow:", key=f"profile_{fit.run.run_id}"
        ):
            _threads[fit.assessment] = _Profiling(fit)
            st.rerun()
    elif not fit.profiles:
        st.write("Every parameter is fixed or discrete, so none has a profile.")
    if fit.profiles:
        table = replace(fit_tables.parameter_table(fit), title="Profiles")
        show_topic(replace(fit_topics.profiles(fit), tables=[table]))


def _progress(fit: FittedRun, thread: _Profiling) -> None:
    if not thread.is_alive():
        st.rerun()
    done, total = len(fit.profiles), len(fit.profiled_names)
    st.progress(
        done / total, f"{done} of {count(total, 'profile')} done. You can use the other views meanwhile."
    )
