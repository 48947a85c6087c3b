//! The public suffix list that is compiled in.

use psl::{Info, Psl};

pub(super) struct CompiledList;

impl Psl for CompiledList {
    #[inline]
    fn find<'a, T: Iterator<Item = &'a [u8]>>(&self, mut labels: T) -> Info {
        find(&mut labels)
    }
}

/// `psl` is one generic `match` of 100,000 lines, compiled afresh for each caller with the iterator
/// inlined into every branch. One caller and a `dyn` iterator make that a single small copy.
#[inline(never)]
fn find(labels: &mut dyn Iterator<Item = &[u8]>) -> Info {
    psl::List.find(labels)
}
