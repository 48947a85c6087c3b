use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;
use std::{future, thread};

use tokio::runtime::{Builder, Handle};
use tokio::task::unconstrained;
use tokio::time::interval;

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
/// A store's and a stored jar's futures finish in async code too, but block that thread, so there it is
/// better to `await`. As under any `block_on`, a future that holds a timer, a socket or a task of the
/// runtime that is blocked may never finish.
///
/// # Panics
/// The first call in a process starts one background thread, and panics if the system refuses.
pub fn wait<F: IntoFuture>(future: F) -> F::Output {
    let in_a_runtime = Handle::try_current().is_ok();
    // Not `Handle::block_on`, inside which reqwest's blocking client may not be called.
    let _timers_and_sockets = BACKGROUND.enter();
    // In a task, tokio puts a wake off until that task yields, which a blocked one never does. It
    // does so once the task's budget is spent, and for every `yield_now`.
    let mut ticks = in_a_runtime.then(|| interval(Duration::from_millis(10)));
    let mut future = pin!(future.into_future());
    pollster::block_on(unconstrained(future::poll_fn(|cx| {
        while ticks.as_mut().is_some_and(|ticks| ticks.poll_tick(cx).is_ready()) {}
        future.as_mut().poll(cx)
    })))
}
