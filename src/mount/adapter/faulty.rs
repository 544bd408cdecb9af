//! Lets faults delay a request, or fail one that has no contents.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::Adapter;
use super::answer::Answer;
use super::context::{Context, Header};
use crate::faults::{Action, Call, Delay, Result, Route};
use crate::fs::InodeNumber;
use crate::volume::Volume;

impl Adapter {
    pub(super) fn delay(&self, call: &Call, action: &Action) -> Option<Delay> {
        let faults = &self.mount.faults;
        if !faults.has_delays() || faults.is_power_cut() || self.mount.is_ending() {
            return None;
        }
        faults.delay(&self.mount.served()?.volume, call, action)
    }

    pub(super) fn hold(&self, delay: Delay, serve: impl FnOnce(&Self) + Send + 'static) {
        let (mount, adapter) = (&self.mount, self.for_background());
        mount.delays.hold(delay, move || serve(&adapter));
        // Whatever ends delays may have come since this one was decided.
        if !mount.faults.is_set(delay.fault_id) || mount.faults.is_power_cut() || mount.is_ending()
        {
            mount.delays.release(Some(delay.fault_id));
        }
    }

    /// Runs `serve` at once, or when the call has waited.
    pub(super) fn after_delay(
        &self,
        call: &Call,
        action: &Action,
        serve: impl FnOnce(&Self) + Send + 'static,
    ) {
        match self.delay(call, action) {
            Some(delay) => self.hold(delay, serve),
            None => serve(self),
        }
    }

    /// Like [`Self::serve`], for work that does not pass the layer of faults by itself.
    pub(super) fn serve_faulty<T>(
        &self,
        header: Header,
        action: Action,
        reply: impl Answer<T> + Send + 'static,
        work: impl FnOnce(&Context<'_>) -> Result<T> + Send + 'static,
    ) {
        let call = header.call(0, Route::Direct);
        self.after_delay(&call, &action.clone(), move |adapter| {
            adapter.serve(header, reply, |it| {
                it.mount.faults.admit(it.volume, &call, &action)?;
                work(it)
            });
        });
    }

    /// The file with this name, if there is one and a fault could be set on it.
    pub(super) fn named(&self, directory: InodeNumber, name: &OsStr) -> Option<InodeNumber> {
        let served = self.mount.faults.is_watching().then(|| self.mount.served())??;
        let Volume::Files(files) = &served.volume else { return None };
        files.inode_named(directory, name.as_bytes()).ok()
    }
}
