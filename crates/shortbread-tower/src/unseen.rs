//! Notices cookie options that never reach a jar. Their request passes no code of ours that could
//! fail it, so all that is left is to warn when they are dropped.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

/// The copies of one set of options share it, since retries and redirects keep spare copies.
#[derive(Default)]
pub(crate) struct WarnIfUnseen {
    seen: AtomicBool,
}

impl WarnIfUnseen {
    pub(crate) fn mark_seen(&self) {
        self.seen.store(true, Ordering::Relaxed);
    }
}

impl Drop for WarnIfUnseen {
    fn drop(&mut self) {
        static TIMES: AtomicUsize = AtomicUsize::new(0);
        if *self.seen.get_mut() {
            return;
        }
        // A request that is cancelled or refused early ends here too. That must neither flood the
        // log nor use up the only warning.
        let times = TIMES.fetch_add(1, Ordering::Relaxed) + 1;
        if times.is_power_of_two() {
            tracing::warn!(
                times,
                "cookie options were dropped before any jar saw them, so their request, if it was \
                 sent, went without them; send it on a client that has a jar, and with reqwest set \
                 them with the methods of RequestCookies"
            );
        }
    }
}
