//! Which channels are secure. The draft leaves it to us (5.5.1).

use url::Url;

use crate::host::domain;

#[derive(Clone)]
pub(crate) struct Trust {
    pub(crate) loopback: bool,
    pub(crate) origins: Vec<Url>,
}

impl Default for Trust {
    fn default() -> Trust {
        Trust { loopback: true, origins: Vec::new() }
    }
}

impl Trust {
    /// `host` is canonical.
    #[inline]
    pub(crate) fn covers(&self, https: bool, host: &str, port: Option<u16>) -> bool {
        let is_this = |origin: &Url| {
            matches!(origin.scheme(), "http" | "ws")
                && origin.host_str() == Some(host)
                && origin.port().unwrap_or(80) == port.unwrap_or(80)
        };
        https || (self.loopback && is_loopback(host)) || self.origins.iter().any(is_this)
    }
}

fn is_loopback(host: &str) -> bool {
    if domain::is_ip_address(host) {
        host.starts_with("127.") || host == "[::1]"
    } else {
        domain::matches(host.strip_suffix('.').unwrap_or(host), "localhost")
    }
}
