//! Stacks the layer on hyper, and logs in to a shop on loopback.

use bytes::Bytes;
use http_body_util::Empty;
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use shortbread::{CookieLayer, FollowRedirectPolicy, Jar};
use tower::{ServiceBuilder, ServiceExt};
use tower_http::follow_redirect::FollowRedirectLayer;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let shop = shortbread_examples::shop::open().await?;

    let jar = Jar::new();
    let client = ServiceBuilder::new()
        // Redirects go outside, so that the cookie layer sees every hop.
        .layer(FollowRedirectLayer::with_policy(FollowRedirectPolicy::new()))
        .layer(CookieLayer::new(jar.clone()))
        .service(Client::builder(TokioExecutor::new()).build_http());

    let login = http::Request::get(shop.join("/login")?.as_str()).body(Empty::<Bytes>::new())?;
    println!("/account says {}", client.oneshot(login).await?.status());
    for cookie in jar.cookies() {
        println!("the jar holds {cookie}");
    }
    Ok(())
}
