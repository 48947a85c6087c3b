//! Finds out what is at an address, and refuses what a jar cannot work on.

use redis::Value;
use shortbread_core::StoreErrorKind;

use super::reply::{self, field};
use super::server::Server;
use crate::stored::fault::Fault;

pub(super) enum Kind {
    Single {
        tells_role: bool,
    },
    /// With its reply to `CLUSTER SLOTS`.
    Cluster {
        slots: Value,
    },
}

/// A user may be denied any question but the first.
pub(super) async fn kind_of(server: &Server, name: &str) -> Result<Kind, Fault> {
    let mut questions = redis::pipe();
    questions.cmd("PING").cmd("HELLO").cmd("ROLE").cmd("CLUSTER").arg("SLOTS");
    questions.cmd("INFO").arg("memory");
    let replies = server.send(&questions).await?.try_into();
    let [ping, hello, role, slots, memory]: [Value; 5] =
        replies.map_err(|_| StoreErrorKind::Unavailable)?;
    // It fails if a password is needed and none was given.
    reply::parse::<()>(ping)?;
    // No rule can deny `HELLO`.
    let mode = field(hello, "mode").unwrap_or_default();
    if mode == "sentinel" || reply::role(&role) == Some(b"sentinel") {
        let problem = "is a Redis Sentinel, which holds no data; give the primary's address";
        return Err(Fault::explained(StoreErrorKind::InvalidAddress, problem));
    }
    let kind = match reply::parse(slots) {
        Ok(slots) => Kind::Cluster { slots },
        Err(fault) if fault.is_transient() => return Err(fault),
        Err(_) if mode == "cluster" => {
            let problem = "is a cluster, and this user may not run CLUSTER SLOTS; \
                           add +cluster|slots to its ACL";
            return Err(Fault::explained(StoreErrorKind::Rejected, problem));
        }
        Err(_) => {
            reply::ensure_primary(&role)?;
            Kind::Single { tells_role: reply::role(&role).is_some() }
        }
    };
    if let Some(policy) = eviction_policy(server, memory).await.filter(|it| it != "noeviction") {
        tracing::warn!(
            store = name,
            policy,
            "Redis will drop cookies when it is full; set its maxmemory-policy to noeviction"
        );
    }
    Ok(kind)
}

/// Managed services often turn off `CONFIG`, and some ACLs `INFO`.
async fn eviction_policy(server: &Server, memory_info: Value) -> Option<String> {
    let info: String = reply::parse(memory_info).unwrap_or_default();
    if let Some(policy) = info.lines().find_map(|line| line.strip_prefix("maxmemory_policy:")) {
        return Some(policy.to_owned());
    }
    let mut question = redis::pipe();
    question.cmd("CONFIG").arg("GET").arg("maxmemory-policy");
    field(server.send(&question).await.ok()?.pop()?, "maxmemory-policy")
}
