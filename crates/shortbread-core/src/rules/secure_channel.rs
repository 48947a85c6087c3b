//! Which channels are secure, besides `https` and `wss`. The draft leaves it to us (5.5.1).

use url::{Host, Url};

use super::domain;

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
    /// Whether a plain `http` or `ws` URL counts as secure.
    pub(crate) fn covers(&self, url: &Url) -> bool {
        let same_origin = |origin: &Url| {
            matches!(origin.scheme(), "http" | "ws")
                && origin.host() == url.host()
                && origin.port_or_known_default() == url.port_or_known_default()
        };
        (self.loopback && is_loopback(url)) || self.origins.iter().any(same_origin)
    }
}

fn is_loopback(url: &Url) -> bool {
    match url.host() {
        Some(Host::Domain(host)) => {
            domain::matches(host.strip_suffix('.').unwrap_or(host), "localhost")
        }
        Some(Host::Ipv4(address)) => address.is_loopback(),
        Some(Host::Ipv6(address)) => address.is_loopback(),
        None => false,
    }
}
