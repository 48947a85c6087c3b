//! The nodes of a cluster, from `CLUSTER SLOTS`.

use std::collections::BTreeMap;

use redis::aio::ConnectionLike;
use redis::{ConnectionAddr, ConnectionInfo, RedisResult, Value, cmd};

pub(super) struct Node {
    pub(super) id: String,
    /// For a primary, a slot that leads to it.
    pub(super) slot: Option<u16>,
    host: String,
    port: u16,
}

impl Node {
    /// How to reach this node with the credentials and TLS settings of another.
    pub(super) fn reached_like(&self, other: &ConnectionInfo) -> Option<ConnectionInfo> {
        let mut address = other.addr().clone();
        let (ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. }) =
            &mut address
        else {
            return None;
        };
        // An empty host means the one that was asked.
        if !self.host.is_empty() {
            host.clone_from(&self.host);
        }
        *port = self.port;
        Some(other.clone().set_addr(address))
    }
}

/// Each node once, in order of id. It is an error on a server that is not in a cluster.
pub(super) async fn read(redis: &mut impl ConnectionLike) -> RedisResult<Vec<Node>> {
    let ranges: Vec<Vec<Value>> = cmd("CLUSTER").arg("SLOTS").query_async(redis).await?;
    let mut nodes = BTreeMap::new();
    for range in &ranges {
        let [Value::Int(first_slot), _, servers @ ..] = &range[..] else { continue };
        for (rank, server) in servers.iter().enumerate() {
            let Some([host, Value::Int(port), id, ..]) = server.as_sequence() else { continue };
            let [host, id] = [host, id]
                .map(|text| redis::from_redis_value_ref::<String>(text).unwrap_or_default());
            let slot = (rank == 0).then_some(*first_slot as u16);
            nodes.insert(id.clone(), Node { id, slot, host, port: *port as u16 });
        }
    }
    Ok(nodes.into_values().collect())
}
