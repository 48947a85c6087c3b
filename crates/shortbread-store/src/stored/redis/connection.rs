//! One connection to a server or to a cluster, made again whenever it fails.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::cluster_routing::{Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr};
use redis::{AsyncConnectionConfig, Client, Cmd, Pipeline, RedisError, RedisFuture, Value, cmd};
use shortbread_core::StoreErrorKind;
use url::Url;

use crate::stored::backend::Fault;

/// The address with no credentials. Nothing of one that does not parse is safe to show.
pub(in crate::stored) fn name_of(address: &str) -> String {
    // An unescaped `/`, `?` or `#` in a password moves its start to where the host should be.
    let url =
        Url::parse(address).ok().filter(|url| !url[url::Position::BeforePath..].contains('@'));
    url.map_or("redis://…".to_owned(), |url| {
        format!("{}://{}", url.scheme(), &url[url::Position::BeforeHost..url::Position::AfterPath])
    })
}

pub(super) struct Connector {
    client: Client,
    roots: Option<Vec<u8>>,
    timeout: Duration,
    current: Mutex<Option<Connection>>,
    /// Callers that find no connection wait for one attempt, in place of each making its own.
    connecting: tokio::sync::Mutex<()>,
}

impl Connector {
    pub(super) fn new(
        address: &str,
        roots: Option<Vec<u8>>,
        timeout: Duration,
    ) -> Result<Connector, Fault> {
        let client = match &roots {
            #[cfg(feature = "redis-tls")]
            Some(roots) => Client::build_with_tls(address, tls::certificates(roots)),
            _ => Client::open(address),
        };
        #[cfg(feature = "redis-tls")]
        if address.starts_with("rediss:") {
            tls::ensure_provider();
        }
        let client = client.map_err(|error| Fault::new(StoreErrorKind::InvalidAddress, error))?;
        Ok(Connector {
            client,
            roots,
            timeout,
            current: Mutex::default(),
            connecting: Default::default(),
        })
    }

    /// Runs `call` on the connection, and drops the connection if the server seems to be gone.
    pub(super) async fn with<T, F>(&self, call: impl FnOnce(Connection) -> F) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let result = call(self.connection().await?).await;
        if result.as_ref().is_err_and(Fault::is_outage) {
            self.disconnect();
        }
        result
    }

    /// A cluster connection stays: it reconnects by itself, and knows more nodes than the first.
    pub(super) fn disconnect(&self) {
        self.current.lock().take_if(|connection| matches!(connection, Connection::Single(_)));
    }

    async fn connection(&self) -> Result<Connection, Fault> {
        if let Some(connection) = self.current.lock().clone() {
            return Ok(connection);
        }
        let _alone = self.connecting.lock().await;
        if let Some(connection) = self.current.lock().clone() {
            return Ok(connection);
        }
        let connection = Box::pin(self.connect()).await?;
        Ok(self.current.lock().insert(connection).clone())
    }

    async fn connect(&self) -> Result<Connection, RedisError> {
        // The caller's deadline covers both.
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut single = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        // Fails at once if a password is needed and none was given.
        cmd("PING").exec_async(&mut single).await?;
        match cmd("CLUSTER").arg("SLOTS").exec_async(&mut single).await {
            Ok(()) => {}
            Err(refused) if refused.code().is_some_and(|code| code != "LOADING") => {
                return Ok(Connection::Single(single));
            }
            Err(error) => return Err(error),
        }
        let cluster = ClusterClient::builder([self.client.get_connection_info().clone()])
            .connection_timeout(self.timeout)
            .response_timeout(self.timeout)
            .retries(3)
            .min_retry_wait(10)
            .max_retry_wait(100);
        let cluster = match &self.roots {
            #[cfg(feature = "redis-tls")]
            Some(roots) => cluster.certs(tls::certificates(roots)),
            _ => cluster,
        };
        Ok(Connection::Cluster(cluster.build()?.get_async_connection().await?))
    }
}

#[derive(Clone)]
pub(super) enum Connection {
    Single(MultiplexedConnection),
    Cluster(ClusterConnection),
}

impl Connection {
    /// Runs a command on the `index`th primary. Also gives how many primaries there are.
    pub(super) async fn on_primary(
        self,
        index: usize,
        command: Cmd,
    ) -> Result<(Value, usize), Fault> {
        let mut cluster = match self {
            Connection::Single(mut single) => {
                return Ok((command.query_async(&mut single).await?, 1));
            }
            Connection::Cluster(cluster) => cluster,
        };
        let ranges: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(&mut cluster).await?;
        let primaries: BTreeMap<_, _> =
            ranges.iter().filter_map(|range| primary_of(range)).collect();
        let &slot = primaries.values().nth(index).ok_or(StoreErrorKind::Unavailable)?;
        let node = SingleNodeRoutingInfo::SpecificNode(Route::new(slot, SlotAddr::Master));
        let reply = cluster.route_command(command, RoutingInfo::SingleNode(node)).await?;
        Ok((reply.extract_error()?, primaries.len()))
    }
}

/// From one range of `CLUSTER SLOTS`: its primary's id, and a slot that leads there.
fn primary_of(range: &[Value]) -> Option<(&[u8], u16)> {
    let [Value::Int(slot), _, Value::Array(primary), ..] = range else { return None };
    let Value::BulkString(id) = primary.get(2)? else { return None };
    Some((id, u16::try_from(*slot).ok()?))
}

impl ConnectionLike for Connection {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Connection::Single(single) => single.req_packed_command(command),
            Connection::Cluster(cluster) => cluster.req_packed_command(command),
        }
    }

    fn req_packed_commands<'a>(
        &'a mut self,
        pipeline: &'a Pipeline,
        offset: usize,
        count: usize,
    ) -> RedisFuture<'a, Vec<Value>> {
        match self {
            Connection::Single(single) => single.req_packed_commands(pipeline, offset, count),
            Connection::Cluster(cluster) => cluster.req_packed_commands(pipeline, offset, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Connection::Single(single) => single.get_db(),
            Connection::Cluster(cluster) => cluster.get_db(),
        }
    }
}

#[cfg(feature = "redis-tls")]
mod tls {
    pub(super) fn certificates(roots: &[u8]) -> redis::TlsCertificates {
        redis::TlsCertificates { client_tls: None, root_cert: Some(roots.to_vec()) }
    }

    /// The `redis` crate uses the process's default provider, and panics if that is ambiguous.
    pub(super) fn ensure_provider() {
        // An error means that there is one already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    }
}
