//! What a server's replies and errors mean.

use redis::{FromRedisValue, RedisError, Value};
use shortbread_core::StoreErrorKind;

use crate::stored::fault::Fault;

pub(super) fn parse<T: FromRedisValue>(reply: Value) -> Result<T, Fault> {
    let parsed = redis::from_redis_value(reply.extract_error()?);
    // The parser's own error quotes the reply, which may hold cookies.
    parsed.map_err(|_| Fault::new(StoreErrorKind::Rejected, "a reply had the wrong shape"))
}

pub(super) fn error_code(reply: &Value) -> Option<&str> {
    match reply {
        Value::ServerError(error) => Some(error.code()),
        _ => None,
    }
}

/// What a reply to `ROLE` says, unless the user may not ask.
pub(super) fn role(reply: &Value) -> Option<&[u8]> {
    match reply.as_sequence()? {
        [Value::BulkString(role), ..] => Some(role),
        _ => None,
    }
}

/// A replica may lag, and would pass old cookies off as current.
pub(super) fn ensure_primary(role_reply: &Value) -> Result<(), Fault> {
    if role(role_reply) == Some(b"slave") {
        let problem = "is a replica; give the primary's address";
        return Err(Fault::explained(StoreErrorKind::Unavailable, problem));
    }
    Ok(())
}

impl From<RedisError> for Fault {
    fn from(error: RedisError) -> Fault {
        use redis::ErrorKind::{AuthenticationFailed, InvalidClientConfig};
        let kind = match (error.kind(), error.code()) {
            (InvalidClientConfig, _) => StoreErrorKind::InvalidAddress,
            (AuthenticationFailed, _) => StoreErrorKind::Rejected,
            (_, Some("WRONGTYPE")) => StoreErrorKind::Foreign,
            // A server that is starting, busy, or no longer the primary.
            (_, Some("LOADING" | "BUSY" | "READONLY" | "MASTERDOWN") | None) => {
                StoreErrorKind::Unavailable
            }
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
