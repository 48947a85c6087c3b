//! Tells from one `stat` whether a file may have changed.

use std::path::Path;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use crate::files::databases::FileId;

/// A file's time advances in ticks: up to 10 ms on Linux, and 16 ms on Windows.
const FINE_TICK: Duration = Duration::from_millis(20);
/// For a file system that keeps whole seconds. FAT keeps every other one.
const COARSE_TICK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub(super) struct Watch {
    /// `None` if the file was missing, or has not been read.
    stamp: Option<Stamp>,
    /// A second write in the same tick can leave the same size, time and reused inode. So a stamp is
    /// trusted only once the file has been read a tick after that stamp was first seen.
    ambiguous_until: Option<Instant>,
}

impl Watch {
    /// Whether the file has to be read. If so, the caller reads it, or calls [`Watch::reset`].
    pub(super) fn may_have_changed(&mut self, path: &Path) -> bool {
        let stamp = Stamp::at(path);
        self.observe(stamp, Instant::now())
    }

    pub(super) fn reset(&mut self) {
        *self = Watch::default();
    }

    fn observe(&mut self, stamp: Option<Stamp>, now: Instant) -> bool {
        if stamp != self.stamp {
            self.ambiguous_until = stamp.map(|stamp| now + stamp.tick());
            self.stamp = stamp;
            return stamp.is_some();
        }
        let is_ambiguous = self.ambiguous_until.is_some();
        self.ambiguous_until.take_if(|end| *end <= now);
        is_ambiguous
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Stamp {
    id: Option<FileId>,
    len: u64,
    modified: Option<SystemTime>,
}

impl Stamp {
    fn at(path: &Path) -> Option<Stamp> {
        let file = path.metadata().ok().filter(|file| file.is_file())?;
        Some(Stamp { id: FileId::of(&file), len: file.len(), modified: file.modified().ok() })
    }

    fn tick(&self) -> Duration {
        match self.modified.map(|time| time.duration_since(UNIX_EPOCH)) {
            Some(Ok(time)) if time.subsec_nanos() != 0 => FINE_TICK,
            _ => COARSE_TICK,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_is_trusted_after_one_read_a_tick_later() {
        let start = Instant::now();
        for (modified, tick) in [(1_500, FINE_TICK), (2_000, COARSE_TICK)] {
            let modified = Some(UNIX_EPOCH + Duration::from_millis(modified));
            let (stamp, mut watch) = (Stamp { id: None, len: 1, modified }, Watch::default());
            let times = [Duration::ZERO, tick / 2, tick * 5, tick * 6];
            let reads = times.map(|time| watch.observe(Some(stamp), start + time));
            assert_eq!(reads, [true, true, true, false]);
            assert!(watch.observe(Some(Stamp { len: 2, ..stamp }), start + tick * 7));
            assert!(!watch.observe(None, start + tick * 8));
        }
    }
}
