//! Who has each slot of a cluster, by the owners' own word. A slot map can lag behind them.
//!
//! Each slot is asked for a key that does not exist. That needs no more rights than a read, and
//! also finds a node that is taking in its first slot, which no map shows.

use std::collections::HashMap;
use std::sync::Arc;

use redis::cmd;

use super::deployment::{Deployment, pipeline};
use super::reply;
use super::server::Server;
use super::slots::{SLOTS, crc16};
use crate::stored::fault::Fault;

const PROBES_AT_ONCE: usize = 1024;

/// Each primary by its id, with a key in each of its slots.
#[derive(Default)]
pub(super) struct Owners(HashMap<u64, (Arc<Server>, Vec<Vec<u8>>)>);

pub(super) enum Slots {
    /// Each is still with its owner, though some may be on their way to these nodes.
    Held {
        importers: Vec<Arc<Server>>,
    },
    ChangedHands,
}

impl Owners {
    pub(super) fn as_mapped(redis: &Deployment) -> Owners {
        let (mut covered, mut owners) = (vec![false; SLOTS.into()], Owners::default());
        // Every checksum is that of some two bytes.
        for tag in (0..=u16::MAX).map(u16::to_le_bytes).filter(|tag| !tag.contains(&b'}')) {
            if !std::mem::replace(&mut covered[usize::from(crc16(&tag) % SLOTS)], true) {
                let key = [b"shortbread:2:probe:{", &tag[..], b"}"].concat();
                owners.assign(redis.owner(&key), key);
            }
        }
        owners
    }

    pub(super) fn servers(&self) -> Vec<Arc<Server>> {
        self.0.values().map(|(server, _)| server.clone()).collect()
    }

    /// Asks each owner, and notes the new owner of a slot that has left it.
    pub(super) async fn check(&mut self, redis: &Deployment) -> Result<Slots, Fault> {
        let (mut importers, mut changed) = (HashMap::new(), false);
        for (owner, keys) in std::mem::take(&mut self.0).into_values() {
            for keys in keys.chunks(PROBES_AT_ONCE) {
                let probes = pipeline(keys.iter().map(|key| cmd("EXISTS").arg(key).take()));
                for (key, reply) in keys.iter().zip(redis.step(|| owner.send(&probes)).await?) {
                    let mut holder = owner.clone();
                    match (reply::error_code(&reply), redis.redirect(&owner, &reply)) {
                        (Some("ASK"), Some(node)) => drop(importers.insert(node.id, node)),
                        (Some("MOVED"), Some(node)) => (holder, changed) = (node, true),
                        _ => reply::parse::<()>(reply)?,
                    }
                    self.assign(holder, key.clone());
                }
            }
        }
        let importers = importers.into_values().collect();
        Ok(if changed { Slots::ChangedHands } else { Slots::Held { importers } })
    }

    fn assign(&mut self, owner: Arc<Server>, key: Vec<u8>) {
        self.0.entry(owner.id).or_insert((owner, Vec::new())).1.push(key);
    }
}
