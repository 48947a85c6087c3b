/// Makes ring the process's crypto provider, for reqwest and Redis alike, because it builds several
/// times as fast as their default. A real program should turn on reqwest's `rustls` feature and
/// shortbread's `redis-tls`, and then needs no such call.
#[allow(deprecated, reason = "ring has no post-quantum key exchange, which an example can spare")]
pub fn use_ring() {
    // This fails only if there is a provider already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}
