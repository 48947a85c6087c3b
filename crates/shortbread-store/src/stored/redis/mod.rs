//! Redis: a string for each site, which holds its version and then its record.

mod connection;
mod keys;
mod scan;
mod topology;

use std::sync::{Arc, LazyLock};
use std::time::Duration;

use redis::{Cmd, RedisError, Script, cmd};
use shortbread_core::StoreErrorKind;

pub(super) use self::connection::name_of;
use self::connection::{Connection, Connector};
use super::backend::{Backend, Fault, Key, Loaded, Version, Write};

/// A key outlives its cookies by this much, so that the jar's clock decides when they expire.
const GRACE: Duration = Duration::from_secs(5);

/// KEYS: the site, and this write's receipt. ARGV: the expected version or nothing, the new value or
/// nothing, the site's lifetime in ms or 0, and the receipt's.
///
/// A reply can be lost, and the write sent again. Without the receipt it would be worked out anew,
/// and could bring back a cookie that another worker has deleted in between. A version never comes
/// back, so a site that is still at the expected one needs no look at the receipt. Absence can.
const SWAP: &str = "
    if redis.call('GETRANGE', KEYS[1], 0, 15) ~= ARGV[1] then return redis.call('EXISTS', KEYS[2]) end
    if ARGV[1] == '' and redis.call('EXISTS', KEYS[2]) == 1 then return 1 end
    if ARGV[2] == '' then redis.call('DEL', KEYS[1])
    elseif ARGV[3] == '0' then redis.call('SET', KEYS[1], ARGV[2])
    else redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
    redis.call('SET', KEYS[2], '', 'PX', ARGV[4])
    return 1";
static SWAP_BY_HASH: LazyLock<Script> = LazyLock::new(|| Script::new(SWAP));

pub(super) struct Redis(Arc<Connector>);

impl Redis {
    pub(super) async fn open(
        address: &str,
        roots: Option<Vec<u8>>,
        timeout: Duration,
    ) -> Result<Redis, Fault> {
        let connector = Arc::new(Connector::new(address, roots, timeout)?);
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
                    redis.read(cmd("GETRANGE").arg(&key).arg(0).arg(15).take()).await?;
                if version == known.0 {
                    return Ok(Loaded::Unchanged);
                }
            }
            let value: Option<Vec<u8>> = redis.read(cmd("GET").arg(&key).take()).await?;
            let Some(value) = value else { return Ok(Loaded::Absent) };
            let (version, record) = value.split_first_chunk().ok_or(StoreErrorKind::Damaged)?;
            Ok(Loaded::Record(Version(*version), record.to_vec()))
        };
        self.0.with(load).await
    }

    async fn swap(&self, key: &Key, write: &Write) -> Result<bool, Fault> {
        let expected = if write.expected == Version::ABSENT { &[][..] } else { &write.expected.0 };
        let value = write
            .record
            .as_ref()
            .map_or_else(Vec::new, |record| [&write.version.0, &**record].concat());
        // Relative, so that the server's clock need not agree with ours.
        let lifetime =
            write.expires.map(|at| at.duration_since(write.now).unwrap_or_default() + GRACE);
        let lifetimes = [lifetime.unwrap_or_default(), self.0.timeout + GRACE]
            .map(|span| span.as_millis() as u64);
        let keys = [keys::of(key), keys::receipt(key, write.version)];
        let call = |command, script| {
            let mut call = Cmd::with_capacity(9, value.len() + 512);
            call.arg(command)
                .arg(script)
                .arg(2)
                .arg(&keys)
                .arg(expected)
                .arg(&value)
                .arg(&lifetimes);
            call
        };
        let swap = |mut redis: Connection| async move {
            match call("EVALSHA", SWAP_BY_HASH.get_hash()).query_async(&mut redis).await {
                // `Script` would load it on every node of a cluster, and so wait for one that hangs.
                Err(error) if error.code() == Some("NOSCRIPT") => {
                    Ok(call("EVAL", SWAP).query_async(&mut redis).await?)
                }
                swapped => Ok(swapped?),
            }
        };
        self.0.with(swap).await
    }

    async fn sites(&self, jar: &str, cursor: &str) -> Result<(Vec<String>, Option<String>), Fault> {
        self.0.with(|redis| scan::page(redis, jar, cursor)).await
    }

    fn timed_out(&self) {
        self.0.reconnect();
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
            | (_, Some("LOADING" | "BUSY" | "READONLY" | "MASTERDOWN"))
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
