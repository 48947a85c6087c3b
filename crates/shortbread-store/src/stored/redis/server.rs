//! One server, and a connection to it for each runtime, made again whenever it fails.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::select;
use parking_lot::Mutex;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Client, ConnectionInfo, Pipeline, RedisResult, Value};
use tokio::runtime::{self, Handle};
use tokio::sync::OnceCell;
use tokio::time::timeout;

use super::reply;
use crate::stored::fault::Fault;
use crate::stored::runtimes::OwnedTask;

pub(super) struct Server {
    /// A hash of its host and port.
    pub(super) id: u64,
    client: Client,
    /// How long a connection may be silent before another is tried.
    patience: Duration,
    /// A connection works only while the runtime that made it runs.
    links: Mutex<HashMap<runtime::Id, Arc<Link>>>,
}

/// One connection. It is made on first use, and never again.
pub(super) struct Link {
    client: Client,
    connection: OnceCell<MultiplexedConnection>,
    answers: AtomicU64,
    /// Does nothing, and ends with the runtime.
    runtime_watch: OwnedTask,
}

impl Server {
    pub(super) fn new(address: ConnectionInfo, patience: Duration) -> Result<Server, Fault> {
        let mut hasher = DefaultHasher::new();
        address.addr().to_string().hash(&mut hasher);
        let client = Client::open(address)?;
        Ok(Server { id: hasher.finish(), client, patience, links: Mutex::default() })
    }

    pub(super) fn address(&self) -> &ConnectionInfo {
        self.client.get_connection_info()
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
        select(first, Box::pin(self.send_on(&fresh, commands))).await.factor_first().0
    }

    /// The connection that the current runtime has now.
    pub(super) fn link(&self) -> Arc<Link> {
        let (runtime, mut links) = (Handle::current().id(), self.links.lock());
        if let Some(link) = links.get(&runtime) {
            return link.clone();
        }
        links.retain(|_, link| !link.runtime_watch.has_ended());
        let link = Link {
            client: self.client.clone(),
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
        let replies = link.send(commands).await;
        // The address may lead to the new primary by now.
        let demoted = |reply: &Value| {
            reply::error_code(reply) == Some("READONLY") || reply::role(reply) == Some(b"slave")
        };
        if replies.as_ref().map_or(true, |replies| replies.last().is_some_and(demoted)) {
            self.forget(link);
        }
        Ok(replies?)
    }

    fn forget(&self, link: &Arc<Link>) {
        self.links.lock().retain(|_, current| !Arc::ptr_eq(current, link));
    }
}

impl Link {
    async fn send(&self, commands: &Pipeline) -> RedisResult<Vec<Value>> {
        let connection = match self.connection.get() {
            Some(connection) => connection,
            None => Box::pin(self.connection.get_or_try_init(|| self.connect())).await?,
        };
        let replies = connection.clone().send_packed_commands(commands, 0, commands.len()).await?;
        self.answers.fetch_add(1, Relaxed);
        Ok(replies)
    }

    async fn connect(&self) -> RedisResult<MultiplexedConnection> {
        // The caller's deadline covers both.
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        self.client.get_multiplexed_async_connection_with_config(&config).await
    }
}
