//! An allocator that counts, for a binary to install with `#[global_allocator]`.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// What the current thread did to the heap.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub allocations: u64,
    /// Bytes asked for and not given back.
    pub kept: isize,
    pub peak: isize,
}

thread_local! {
    static USAGE: Cell<Option<Usage>> = const { Cell::new(None) };
}

pub fn measure<T>(work: impl FnOnce() -> T) -> (T, Usage) {
    start();
    let result = work();
    (result, stop())
}

pub fn start() {
    USAGE.set(Some(Usage::default()));
}

pub fn stop() -> Usage {
    USAGE.take().unwrap()
}

pub struct Counting;

#[inline]
fn count(allocations: u64, bytes: isize) {
    if let Some(usage) = USAGE.get() {
        let kept = usage.kept + bytes;
        let allocations = usage.allocations + allocations;
        USAGE.set(Some(Usage { allocations, kept, peak: usage.peak.max(kept) }));
    }
}

// SAFETY: each call goes to `System` unchanged, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count(1, layout.size() as isize);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        count(0, -(layout.size() as isize));
        unsafe { System.dealloc(pointer, layout) }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        count(1, size as isize - layout.size() as isize);
        unsafe { System.realloc(pointer, layout, size) }
    }
}
