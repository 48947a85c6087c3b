//! Lists a jar's sites with `SCAN`, on each primary in turn.
//!
//! A place in a scan means nothing after a restart or a failover, and going on from it would skip
//! sites. So the cursor says which servers it is for, and the scan starts over if they changed.

use redis::cluster_routing::{Route, RoutingInfo, SingleNodeRoutingInfo, SlotAddr};
use redis::{Cmd, FromRedisValue, RedisError, cmd};
use shortbread_core::StoreErrorKind;

use super::connection::Connection;
use super::{keys, topology};
use crate::stored::backend::Fault;

pub(super) async fn page(
    mut redis: Connection,
    jar: &str,
    cursor: &str,
) -> Result<(Vec<String>, Option<String>), Fault> {
    let (ids, slots): (String, Vec<u16>) = match &mut redis {
        Connection::Single { .. } => (String::new(), vec![0]),
        Connection::Cluster(cluster) => topology::read(cluster)
            .await?
            .into_iter()
            .filter_map(|node| Some((node.id, node.slot?)))
            .unzip(),
    };
    let start_over = Ok((Vec::new(), Some(String::new())));
    let (rank, place, last_run) = match cursor.split(' ').collect::<Vec<_>>()[..] {
        [for_ids, ..] if !cursor.is_empty() && for_ids != ids => return start_over,
        [_, rank, place, run] => (rank.parse().unwrap_or_default(), place, run),
        _ => (0, "0", ""),
    };
    let &slot = slots.get(rank).ok_or(StoreErrorKind::Unavailable)?;

    let (prefix, mut scan) = (keys::prefix(jar), cmd("SCAN"));
    scan.arg(place).arg("MATCH").arg(format!("{prefix}*")).arg("COUNT").arg(1000);
    let (next_place, found): (u64, Vec<Vec<u8>>) = on_primary(&mut redis, slot, scan).await?;
    // A server that will not say is taken not to have restarted.
    let info: String =
        on_primary(&mut redis, slot, cmd("INFO").arg("server").take()).await.unwrap_or_default();
    let run = info.lines().find_map(|line| line.strip_prefix("run_id:")).unwrap_or_default();
    if place != "0" && run != last_run {
        return start_over;
    }
    let next = match next_place {
        0 => (rank + 1 < slots.len()).then(|| format!("{ids} {} 0 ", rank + 1)),
        _ => Some(format!("{ids} {rank} {next_place} {run}")),
    };
    Ok((found.iter().filter_map(|key| keys::site_in(key, &prefix)).collect(), next))
}

async fn on_primary<T: FromRedisValue>(
    redis: &mut Connection,
    slot: u16,
    command: Cmd,
) -> Result<T, Fault> {
    let Connection::Cluster(cluster) = redis else { return redis.read(command).await };
    let node = SingleNodeRoutingInfo::SpecificNode(Route::new(slot, SlotAddr::Master));
    let reply = cluster.route_command(command, RoutingInfo::SingleNode(node)).await?;
    Ok(redis::from_redis_value(reply.extract_error()?).map_err(RedisError::from)?)
}
