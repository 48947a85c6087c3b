//! Redis: a string for each site, which holds its version and then its record.

mod connection;
mod keys;

use std::sync::LazyLock;
use std::time::Duration;

use redis::{RedisError, Script, cmd};
use shortbread_core::StoreErrorKind;

pub(super) use self::connection::name_of;
use self::connection::{Connection, Connector};
use super::backend::{Backend, Fault, Key, Loaded, Version, Write};

/// A key outlives its cookies by this much, so that the jar's clock decides when they expire.
const GRACE: Duration = Duration::from_secs(5);

/// ARGV: the expected version or nothing, the new value or nothing, the lifetime in ms or 0.
static SWAP: LazyLock<Script> = LazyLock::new(|| {
    Script::new(
        "if redis.call('GETRANGE', KEYS[1], 0, 15) ~= ARGV[1] then return 0 end
         if ARGV[2] == '' then redis.call('DEL', KEYS[1])
         elseif ARGV[3] == '0' then redis.call('SET', KEYS[1], ARGV[2])
         else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
         return 1",
    )
});

pub(super) struct Redis(Connector);

impl Redis {
    pub(super) async fn open(
        address: &str,
        roots: Option<Vec<u8>>,
        timeout: Duration,
    ) -> Result<Redis, Fault> {
        let connector = Connector::new(address, roots, timeout)?;
        let connected = tokio::time::timeout(timeout, connector.with(|_| async { Ok(()) })).await;
        connected.map_err(|_| StoreErrorKind::TimedOut)??;
        Ok(Redis(connector))
    }
}

#[async_trait::async_trait]
impl Backend for Redis {
    async fn load(&self, key: &Key, known: Version) -> Result<Loaded, Fault> {
        let key = keys::of(key);
        let load = |mut redis: Connection| async move {
            if known != Version::ABSENT {
                let version: Vec<u8> =
                    cmd("GETRANGE").arg(&key).arg(0).arg(15).query_async(&mut redis).await?;
                if version == known.0 {
                    return Ok(Loaded::Unchanged);
                }
            }
            let value: Option<Vec<u8>> = cmd("GET").arg(&key).query_async(&mut redis).await?;
            let Some(value) = value else { return Ok(Loaded::Absent) };
            let (version, record) = value.split_first_chunk().ok_or(StoreErrorKind::Damaged)?;
            Ok(Loaded::Record(Version(*version), record.to_vec()))
        };
        self.0.with(load).await
    }

    async fn swap(&self, key: &Key, write: &Write) -> Result<bool, Fault> {
        let unless_absent = |version: Version, rest: &[u8]| {
            if version == Version::ABSENT { Vec::new() } else { [&version.0, rest].concat() }
        };
        // Relative, so that the server's clock need not agree with ours.
        let lifetime =
            write.expires.map(|at| at.duration_since(write.now).unwrap_or_default() + GRACE);
        let mut swap = SWAP.key(keys::of(key));
        swap.arg(unless_absent(write.expected, &[]))
            .arg(unless_absent(write.version, &write.record))
            .arg(lifetime.map_or(0, |lifetime| lifetime.as_millis() as u64));
        self.0.with(|mut redis| async move { Ok(swap.invoke_async(&mut redis).await?) }).await
    }

    async fn sites(&self, jar: &str, cursor: &str) -> Result<(Vec<String>, Option<String>), Fault> {
        let (node, position) = cursor.split_once(' ').unwrap_or(("0", "0"));
        let node: usize = node.parse().unwrap_or_default();
        let prefix = keys::prefix(jar);
        let mut scan = cmd("SCAN");
        scan.arg(position).arg("MATCH").arg(format!("{prefix}*")).arg("COUNT").arg(1000);
        let (reply, nodes) = self.0.with(|redis| redis.on_primary(node, scan)).await?;
        let (position, found): (u64, Vec<Vec<u8>>) =
            redis::from_redis_value(reply).map_err(RedisError::from)?;
        let next = match position {
            0 => (node + 1 < nodes).then(|| format!("{} 0", node + 1)),
            _ => Some(format!("{node} {position}")),
        };
        Ok((found.iter().filter_map(|key| keys::site_in(key, &prefix)).collect(), next))
    }

    fn timed_out(&self) {
        self.0.disconnect();
    }
}

impl From<RedisError> for Fault {
    fn from(error: RedisError) -> Fault {
        use redis::ErrorKind::{
            AuthenticationFailed, ClusterConnectionNotFound, InvalidClientConfig,
        };
        let kind = match (error.kind(), error.code()) {
            (InvalidClientConfig, _) => StoreErrorKind::InvalidAddress,
            (AuthenticationFailed, _) => StoreErrorKind::Rejected,
            (_, Some("WRONGTYPE")) => StoreErrorKind::Foreign,
            // A server that is starting, busy, or no longer the primary.
            (ClusterConnectionNotFound, _)
            | (_, Some("LOADING" | "BUSY" | "READONLY" | "MASTERDOWN" | "NOSCRIPT"))
            | (_, None) => StoreErrorKind::Unavailable,
            _ if error.is_cluster_error() => StoreErrorKind::Unavailable,
            _ => StoreErrorKind::Rejected,
        };
        // A server that does not know a command echoes its arguments, which hold cookies.
        match error.detail() {
            Some(detail) if detail.contains("unknown command") => {
                Fault::new(kind, "the server has turned off a command that the jar needs")
            }
            _ => Fault::new(kind, error),
        }
    }
}
