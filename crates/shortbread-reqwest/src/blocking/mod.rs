//! The wrapper for `reqwest::blocking`. Your program needs no runtime.
//!
//! Unlike the async wrapper, it takes only a builder, and has no middleware, `each_hop`, `cache` or
//! `read_timeout`. The builder's `timeout` applies to each hop, and not to the chain of redirects.
//!
//! A response is reqwest's own. A request fails with [`Error`], as an async one does. To open or
//! list a stored jar, pass its futures to [`wait`].
//!
//! # Examples
//!
//! ```no_run
//! # use shortbread_core::Jar;
//! # use shortbread_reqwest::blocking::WithCookies;
//! let jar = Jar::new();
//! let client = reqwest::blocking::Client::builder().with_cookies(&jar)?;
//! let page = client.get("https://example.com/").send()?.text()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod client;
mod login;
mod request;

use std::pin::pin;
use std::sync::LazyLock;
use std::time::Duration;
use std::{future, thread};

use tokio::runtime::{Builder, Handle};
use tokio::task::unconstrained;
use tokio::time::interval;

pub use client::{Client, WithCookies};
pub use request::{Request, RequestBuilder};
#[doc(no_inline)]
pub use reqwest_middleware::Error;

#[doc(no_inline)]
pub use crate::wrapper::request_cookies::RequestCookies;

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
/// It also works in async code, but blocks that thread, so prefer `await`
/// there. As under any `block_on`, a future that holds a timer, a socket or a task of the
/// runtime that is blocked may never finish.
///
/// # Panics
/// The first call in a process starts one background thread, and panics if the system refuses.
pub fn wait<F: IntoFuture>(future: F) -> F::Output {
    let in_a_runtime = Handle::try_current().is_ok();
    // Not `Handle::block_on`, inside which reqwest's blocking client may not be called.
    let _timers_and_sockets = BACKGROUND.enter();
    // Inside a task, tokio defers a wake-up until the task yields, which a blocked task never does.
    // That happens for every `yield_now`, and once the task's budget is spent, so poll regularly.
    let mut ticks = in_a_runtime.then(|| interval(Duration::from_millis(10)));
    let mut future = pin!(future.into_future());
    pollster::block_on(unconstrained(future::poll_fn(|cx| {
        while ticks.as_mut().is_some_and(|ticks| ticks.poll_tick(cx).is_ready()) {}
        future.as_mut().poll(cx)
    })))
}
