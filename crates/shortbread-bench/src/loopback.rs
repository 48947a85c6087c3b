//! Whole requests, to a server on loopback that does as little as it can, so that the client is
//! what is measured.

use std::cell::Cell;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use http::header::COOKIE;
use http_body_util::{BodyExt, Empty};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use shortbread::{CookieLayer, Jar, WithCookies};
use shortbread_tests::url;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tower::{Layer, ServiceExt};

use crate::peers::{Reqwest, Subject};
use crate::race::{Scale, race, timed};
use crate::table::{self, count};
use crate::workload::{Crawl, HEADER_BYTES};

const IN_FLIGHT: usize = 8;
/// However many sites the jar holds, requests go to this few, so that connections stay pooled.
const SITES_VISITED: usize = 16;

pub fn run(scale: Scale) {
    let runtime = crate::runtime();
    let server = serve(&runtime);
    layer(scale, &runtime, server);
    wrapper(scale, &runtime, server, 1, 0.97);
    wrapper(scale, &runtime, server, scale.size(1_000), 3.0);
}

fn layer(scale: Scale, runtime: &Runtime, server: SocketAddr) {
    let (jar, home) = (Jar::new(), url(&format!("http://{server}/app/")));
    for n in 0..10 {
        jar.set_cookie(&home, format!("name{n:04}={n:032}; Max-Age=86400")).unwrap();
    }
    let constant = jar.cookie_header(&home).unwrap();
    let bare = Client::builder(TokioExecutor::new()).build_http::<Empty<Bytes>>();
    let layered = CookieLayer::new(jar).layer(bare.clone());
    let get = |n| http::Request::get(format!("{home}page{n}"));
    let mut ours = requests(runtime, async |n| {
        let response = layered.clone().oneshot(get(n).body(Empty::new()).unwrap()).await;
        response.unwrap().collect().await.unwrap().to_bytes()
    });
    let mut theirs = requests(runtime, async |n| {
        let response = bare
            .clone()
            .oneshot(get(n).header(COOKIE, &constant).body(Empty::new()).unwrap())
            .await;
        response.unwrap().collect().await.unwrap().to_bytes()
    });
    let [ours, theirs] = race(scale, [&mut ours, &mut theirs]);
    table::faster(
        "one request, hyper with the layer",
        &ours,
        ("a constant header", &theirs),
        0.95,
        Some(0.99),
    );
}

fn wrapper(scale: Scale, runtime: &Runtime, server: SocketAddr, sites: usize, must: f64) {
    let crawl = Crawl::sites(sites);
    let hosts: Vec<_> =
        crawl.hosts.clone().step_by(sites.div_ceil(SITES_VISITED)).map(|n| crawl.host(n)).collect();
    let builder = || {
        hosts.iter().fold(reqwest::Client::builder().no_proxy(), |builder, host| {
            builder.resolve(host, server)
        })
    };
    let wrapped = builder().with_cookies(Jar::filled(&crawl)).unwrap();
    let plain = builder().cookie_provider(Arc::new(Reqwest::filled(&crawl))).build().unwrap();
    let page =
        |n: usize| format!("http://{}:{}/app/page{n}", hosts[n % hosts.len()], server.port());
    let mut ours = requests(runtime, async |n| {
        wrapped.get(page(n)).send().await.unwrap().bytes().await.unwrap()
    });
    let mut theirs = requests(runtime, async |n| {
        plain.get(page(n)).send().await.unwrap().bytes().await.unwrap()
    });
    let [ours, theirs] = race(scale, [&mut ours, &mut theirs]);
    let name = format!("one request, the wrapper, {}", count(sites, "site"));
    table::faster(&name, &ours, ("reqwest's own jar", &theirs), must, None);
}

fn requests(
    runtime: &Runtime,
    fetch: impl AsyncFn(usize) -> Bytes,
) -> impl FnMut(usize) -> Duration {
    let next = Cell::new(0);
    move |count| {
        let end = next.get() + count;
        let lane = async || {
            while next.get() < end {
                assert_eq!(fetch(next.replace(next.get() + 1)).await, "ok");
            }
        };
        timed(|| drop(runtime.block_on(join_all((0..IN_FLIGHT).map(|_| lane())))))
    }
}

/// On the client's own thread: waking a second core costs more, and varies more, than a request.
fn serve(runtime: &Runtime) -> SocketAddr {
    let listener = runtime.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let accept = async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(answer(stream));
        }
    };
    runtime.spawn(accept);
    address
}

/// Says `ok` to a request that is long enough to have carried the cookies.
async fn answer(mut stream: TcpStream) -> std::io::Result<()> {
    let mut request = Vec::with_capacity(4096);
    while stream.read_buf(&mut request).await? > 0 {
        if request.ends_with(b"\r\n\r\n") {
            let ok = request.len() > HEADER_BYTES;
            stream
                .write_all(if ok {
                    b"HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nok"
                } else {
                    b"no cookies"
                })
                .await?;
            request.clear();
        }
    }
    Ok(())
}
