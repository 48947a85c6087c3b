//! One server, and a connection to it for each runtime, made again whenever it fails.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{Either, select};
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{Pipeline, Value};
use shortbread_core::StoreErrorKind;
use tokio::runtime::{self, Handle};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use super::address::Address;
use super::reply;
use crate::stored::fault::Fault;
use crate::stored::runtimes::OwnedTask;

pub(super) struct Server {
    /// A hash of its host and port.
    pub(super) id: u64,
    pub(super) address: Address,
    /// How long a connection may be silent before another is tried.
    patience: Duration,
    /// A connection works only while the runtime that made it runs.
    links: Mutex<HashMap<runtime::Id, Arc<Link>>>,
}

/// One connection. It is made on first use, and never again.
pub(super) struct Link {
    connection: OnceCell<MultiplexedConnection>,
    answers: AtomicU64,
    /// Does nothing, and ends with the runtime.
    runtime_watch: OwnedTask,
}

impl Server {
    pub(super) fn new(address: Address, patience: Duration) -> Server {
        let mut hasher = DefaultHasher::new();
        address.name().hash(&mut hasher);
        Server { id: hasher.finish(), address, patience, links: Mutex::default() }
    }

    /// The reply to each command. They may be sent twice, so that must do no harm.
    ///
    /// A firewall can drop a connection without a word to either end. So once it has answered
    /// nobody for a while, the commands go on a new one as well, and the first answer counts.
    pub(super) async fn send(&self, commands: &Pipeline) -> Result<Vec<Value>, Fault> {
        let link = self.link();
        let mut first = pin!(self.send_on(&link, commands));
        loop {
            let answers = link.answers.load(Relaxed);
            match timeout(self.patience, &mut first).await {
                Ok(replies) => return replies,
                Err(_) if link.answers.load(Relaxed) == answers => break,
                Err(_) => {}
            }
        }
        self.forget(&link);
        let fresh = self.link();
        let unanswered = ForgetOnDrop(self, &fresh);
        match select(first, Box::pin(self.send_on(&fresh, commands))).await {
            Either::Left((replies, _)) => {
                // It was only slow, as a new one would be too.
                if replies.as_deref().is_ok_and(is_from_usable_link) {
                    self.links.lock().insert(Handle::current().id(), link.clone());
                }
                replies
            }
            Either::Right((replies, _)) => {
                std::mem::forget(unanswered);
                replies
            }
        }
    }

    /// The connection that the current runtime has now.
    pub(super) fn link(&self) -> Arc<Link> {
        let (runtime, mut links) = (Handle::current().id(), self.links.lock());
        if let Some(link) = links.get(&runtime) {
            return link.clone();
        }
        links.retain(|_, link| !link.runtime_watch.has_ended());
        let link = Link {
            connection: OnceCell::new(),
            answers: AtomicU64::new(0),
            runtime_watch: OwnedTask::spawn(std::future::pending()),
        };
        links.entry(runtime).or_insert(Arc::new(link)).clone()
    }

    /// [`send`](Self::send), on that connection and no other.
    pub(super) async fn send_on(
        &self,
        link: &Arc<Link>,
        commands: &Pipeline,
    ) -> Result<Vec<Value>, Fault> {
        let replies = link.send(&self.address, commands).await;
        if !replies.as_deref().is_ok_and(is_from_usable_link) {
            self.forget(link);
        }
        let replies = replies?;
        if self.address.can_log_in_again()
            && replies.last().and_then(reply::error_code) == Some("NOAUTH")
        {
            return Err(Fault::new(
                StoreErrorKind::Unavailable,
                "the connection's login has run out",
            ));
        }
        Ok(replies)
    }

    fn forget(&self, link: &Arc<Link>) {
        self.links.lock().retain(|_, current| !Arc::ptr_eq(current, link));
    }
}

/// After a demotion, the address may lead to the new primary.
fn is_from_usable_link(replies: &[Value]) -> bool {
    !replies.last().is_some_and(|reply| {
        matches!(reply::error_code(reply), Some("READONLY" | "NOAUTH"))
            || reply::role(reply) == Some(b"slave")
    })
}

/// A paused server would run a write long after its caller gave up, perhaps after a logout. It drops
/// the write if the connection closes, as a forgotten one does once nobody waits on it.
struct ForgetOnDrop<'a>(&'a Server, &'a Arc<Link>);

impl Drop for ForgetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.forget(self.1);
    }
}

impl Link {
    async fn send(&self, address: &Address, commands: &Pipeline) -> Result<Vec<Value>, Fault> {
        let connection = match self.connection.get() {
            Some(connection) => connection,
            None => Box::pin(self.connection.get_or_try_init(|| address.connect())).await?,
        };
        let replies = connection.clone().send_packed_commands(commands, 0, commands.len()).await?;
        self.answers.fetch_add(1, Relaxed);
        Ok(replies)
    }
}
