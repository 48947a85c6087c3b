//! The in-memory jar through its public API. `conformance` and `model` cover the rules in bulk.

mod apply;
mod clock_skew;
mod conversions;
mod events;
mod explanations;
mod frames;
mod hostile;
mod lenient;
mod limits;
mod managing;
mod pasting;
mod policy;
mod provisional;
mod secrets;
mod small;
mod threads;

#[global_allocator]
static ALLOCATOR: shortbread_tests::heap::Counting = shortbread_tests::heap::Counting;

fn names(cookies: &[shortbread::Cookie]) -> Vec<&str> {
    cookies.iter().map(|cookie| cookie.name_str().unwrap()).collect()
}
