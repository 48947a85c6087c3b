/// Makes ring the process's crypto provider, for reqwest and Redis alike. It builds several times
/// as fast as their default. A program that has their usual TLS features needs no such call.
pub fn use_ring() {
    // This fails only if there is a provider already.
    let _ = rustls::crypto::ring::default_provider().install_default();
}
