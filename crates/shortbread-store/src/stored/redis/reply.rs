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
        Value::ServerError(error) => code_in_script(error.details()).or(Some(error.code())),
        _ => None,
    }
}

/// Before 7.0, a command that fails in a script gives `ERR`, with its own code in the text.
fn code_in_script(detail: Option<&str>) -> Option<&str> {
    let (_, message) =
        detail?.strip_prefix("Error running script")?.rsplit_once("@user_script:")?;
    Some(message.split_whitespace().nth(1)?.trim_start_matches('-'))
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
        let kind = match (error.kind(), code_in_script(error.detail()).or(error.code())) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_in_a_script_keeps_its_meaning_on_redis_6() {
        let cases = [
            ("WRONGTYPE Operation against a key", "WRONGTYPE", StoreErrorKind::Foreign),
            ("@user_script: 1: -READONLY You can't write", "READONLY", StoreErrorKind::Unavailable),
            ("@user_script: 1: -OOM command not allowed", "OOM", StoreErrorKind::Rejected),
        ];
        for (message, code, kind) in cases {
            let text = format!(
                "-ERR Error running script (call to f_3c67): @user_script:1: {message}\r\n"
            );
            let reply = redis::parse_redis_value(text.as_bytes()).unwrap();
            assert_eq!(error_code(&reply), Some(code));
            assert_eq!(parse::<()>(reply).err().map(|fault| fault.kind), Some(kind));
        }
    }
}
