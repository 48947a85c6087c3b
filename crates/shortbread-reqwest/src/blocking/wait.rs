use std::sync::LazyLock;
use std::{future, thread};

use tokio::runtime::{Builder, Handle};

/// Drives the timers and connections of every stored jar that blocking code uses.
static BACKGROUND: LazyLock<Handle> = LazyLock::new(|| {
    let runtime = Builder::new_current_thread().enable_all().build();
    let runtime = runtime.expect("the system should have room for one more runtime");
    let handle = runtime.handle().clone();
    thread::spawn(move || runtime.block_on(future::pending::<()>()));
    handle
});

/// Blocks until `future` is done, so that a program with no runtime can use a stored jar:
/// `wait(Store::open("sqlite:cookies.db"))?`, and then `wait(jar.len())?`.
///
/// # Panics
/// The first call in a process starts one background thread, and panics if the system refuses.
pub fn wait<F: IntoFuture>(future: F) -> F::Output {
    // Not `Handle::block_on`, inside which reqwest's blocking client may not be called.
    let _timers_and_sockets = BACKGROUND.enter();
    pollster::block_on(future)
}
