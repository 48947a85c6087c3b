//! One connection to a server or to a cluster, made again whenever it fails.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use redis::aio::{ConnectionLike, MultiplexedConnection};
use redis::cluster::ClusterClient;
use redis::cluster_async::ClusterConnection;
use redis::{
    AsyncConnectionConfig, Client, Cmd, FromRedisValue, Pipeline, RedisError, RedisFuture,
    RedisResult, Value, cmd,
};
use shortbread_core::StoreErrorKind;
use url::{Position, Url};

use super::topology::{self, Node};
use crate::stored::backend::Fault;
use crate::stored::background::spawn_alone;

const REST_BETWEEN_RECONNECTS: Duration = Duration::from_secs(1);

/// The address with no credentials. Nothing of one that does not parse is safe to show.
pub(in crate::stored) fn name_of(address: &str) -> String {
    // A password that is not escaped as it should be can end up in the host, the port or the path.
    let plain = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
    };
    let url = Url::parse(address).ok().filter(|url| !url[Position::BeforePath..].contains('@'));
    let name = url.as_ref().map(|url| (url, &url[Position::BeforeHost..Position::AfterPort]));
    name.filter(|(_, server)| plain(server)).map_or("redis://…".to_owned(), |(url, server)| {
        let database = url.path().trim_matches('/').parse::<u32>();
        format!(
            "{}://{server}{}",
            url.scheme(),
            database.map(|n| format!("/{n}")).unwrap_or_default()
        )
    })
}

pub(super) struct Connector {
    client: Client,
    roots: Option<Vec<u8>>,
    pub(super) timeout: Duration,
    /// Every node of the cluster at the last look, so that any one of them can lead back to it.
    nodes: Mutex<Vec<Node>>,
    current: Mutex<Option<Connection>>,
    /// Callers that find no connection wait for one attempt, in place of each making its own.
    connecting: Arc<tokio::sync::Mutex<()>>,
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
            nodes: Mutex::default(),
            current: Mutex::default(),
            connecting: Default::default(),
        })
    }

    /// Runs `call` on the connection, and makes a new one if the server seems to be gone.
    pub(super) async fn with<T, F>(
        self: &Arc<Self>,
        call: impl FnOnce(Connection) -> F,
    ) -> Result<T, Fault>
    where
        F: Future<Output = Result<T, Fault>>,
    {
        let result = call(self.connection().await?).await;
        if result.as_ref().is_err_and(Fault::is_outage) {
            self.reconnect();
        }
        result
    }

    /// A cluster client never notices that a silent primary has been replaced, so a new client is
    /// made. The old one serves the healthy nodes meanwhile.
    pub(super) fn reconnect(self: &Arc<Self>) {
        let mut current = self.current.lock();
        current.take_if(|connection| matches!(connection, Connection::Single { .. }));
        if current.is_some() {
            let this = self.clone();
            spawn_alone(&self.connecting, async move {
                if let Ok(connection) = this.connect_to_cluster().await {
                    *this.current.lock() = Some(connection);
                }
                tokio::time::sleep(REST_BETWEEN_RECONNECTS).await;
            });
        }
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

    async fn connect(&self) -> Result<Connection, Fault> {
        // The caller's deadline covers both.
        let config =
            AsyncConnectionConfig::new().set_connection_timeout(None).set_response_timeout(None);
        let mut single = self.client.get_multiplexed_async_connection_with_config(&config).await?;
        // Fails at once if a password is needed and none was given.
        cmd("PING").exec_async(&mut single).await?;
        match topology::read(&mut single).await {
            Ok(nodes) => {
                *self.nodes.lock() = nodes;
                return Ok(self.connect_to_cluster().await?);
            }
            Err(refused) if refused.code().is_some_and(|code| code != "LOADING") => {}
            Err(error) => return Err(error.into()),
        }
        let role = match cmd("ROLE").query_async(&mut single).await {
            Ok(role) => Some(role),
            Err(refused) if refused.code().is_some() => None,
            Err(error) => return Err(error.into()),
        };
        role.iter().try_for_each(ensure_primary)?;
        Ok(Connection::Single { server: single, tells_role: role.is_some() })
    }

    async fn connect_to_cluster(&self) -> Result<Connection, RedisError> {
        let given = self.client.get_connection_info();
        let mut seeds = vec![given.clone()];
        seeds.extend(self.nodes.lock().iter().filter_map(|node| node.reached_like(given)));
        let cluster = ClusterClient::builder(seeds)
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
        let mut cluster = cluster.build()?.get_async_connection().await?;
        if let Ok(nodes) = topology::read(&mut cluster).await {
            *self.nodes.lock() = nodes;
        }
        Ok(Connection::Cluster(cluster))
    }
}

#[derive(Clone)]
pub(super) enum Connection {
    Single { server: MultiplexedConnection, tells_role: bool },
    Cluster(ClusterConnection),
}

impl Connection {
    /// Runs a command that only reads. A primary that has been demoted would answer it from old
    /// data, so its role is asked in the same round trip. In a cluster, it redirects by itself.
    pub(super) async fn read<T: FromRedisValue>(&mut self, command: Cmd) -> Result<T, Fault> {
        let Connection::Single { server, tells_role: true } = self else {
            return Ok(command.query_async(self).await?);
        };
        let mut both = Pipeline::with_capacity(2);
        both.add_command(command).cmd("ROLE").ignore_errors();
        let (reply, role): (RedisResult<T>, RedisResult<Value>) = both.query_async(server).await?;
        role.iter().try_for_each(ensure_primary)?;
        Ok(reply?)
    }
}

/// A replica may lag, and would pass old cookies off as current.
fn ensure_primary(role: &Value) -> Result<(), Fault> {
    match role.as_sequence() {
        Some([Value::BulkString(role), ..]) if role == b"slave" => Err(Fault::new(
            StoreErrorKind::Unavailable,
            "it is a replica; give the primary's address",
        )),
        _ => Ok(()),
    }
}

impl ConnectionLike for Connection {
    fn req_packed_command<'a>(&'a mut self, command: &'a Cmd) -> RedisFuture<'a, Value> {
        match self {
            Connection::Single { server, .. } => server.req_packed_command(command),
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
            Connection::Single { server, .. } => {
                server.req_packed_commands(pipeline, offset, count)
            }
            Connection::Cluster(cluster) => cluster.req_packed_commands(pipeline, offset, count),
        }
    }

    fn get_db(&self) -> i64 {
        match self {
            Connection::Single { server, .. } => server.get_db(),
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
