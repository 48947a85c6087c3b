//! Where a server is, and how to connect to it.

use redis::io::tcp::TcpSettings;
use redis::{Client, ConnectionAddr, ConnectionInfo};
use shortbread_core::StoreErrorKind;
use url::{Position, Url};

use crate::stored::fault::Fault;

/// The address with no credentials. Nothing of one that does not parse is safe to show.
pub(in crate::stored) fn name_of(address: &str) -> String {
    // A password that is not escaped as it should be can end up in the host, the port or the path.
    let plain = |text: &str| {
        text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_:[]".contains(&byte))
    };
    let url = Url::parse(address).ok().filter(|url| !url[Position::BeforePath..].contains('@'));
    let name = url.as_ref().map(|url| (url, &url[Position::BeforeHost..Position::AfterPort]));
    name.filter(|(_, server)| plain(server)).map_or("redis://…".to_owned(), |(url, server)| {
        let database = url.path().trim_matches('/').parse::<u32>();
        format!(
            "{}://{server}{}",
            url.scheme(),
            database.map(|n| format!("/{n}")).unwrap_or_default()
        )
    })
}

/// `roots` are PEM certificates to trust in place of the system's.
pub(super) fn parse(address: &str, roots: Option<Vec<u8>>) -> Result<ConnectionInfo, Fault> {
    let client = match roots {
        #[cfg(feature = "__redis-tls")]
        root_cert @ Some(_) => {
            Client::build_with_tls(address, redis::TlsCertificates { client_tls: None, root_cert })
        }
        _ => Client::open(address),
    };
    #[cfg(feature = "redis-tls")]
    if address.starts_with("rediss:") {
        // The `redis` crate uses the process's default provider, and panics if that is ambiguous.
        // An error means that there is one already.
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
    }
    let client = client.map_err(|error| Fault::new(StoreErrorKind::InvalidAddress, error))?;
    // Or a small command would wait for the one before it to be acknowledged.
    let at_once = TcpSettings::default().set_nodelay(true);
    Ok(client.get_connection_info().clone().set_tcp_settings(at_once))
}

/// How to reach a node with the credentials and TLS settings of the one that named it.
pub(super) fn of_node(
    named_by: &ConnectionInfo,
    node_host: &str,
    node_port: u16,
) -> ConnectionInfo {
    let mut address = named_by.addr().clone();
    if let ConnectionAddr::Tcp(host, port) | ConnectionAddr::TcpTls { host, port, .. } =
        &mut address
    {
        // No host means the one that was asked.
        if !node_host.is_empty() {
            *host = node_host.trim_matches(['[', ']']).to_owned();
        }
        *port = node_port;
    }
    named_by.clone().set_addr(address)
}
