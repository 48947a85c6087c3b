//! wreq runs a layer outside its redirects, which the layer has to notice.

use axum::routing::get;
use shortbread::{CookieLayer, Jar};
use wreq::redirect::Policy;

#[tokio::test]
#[tracing_test::traced_test]
async fn the_layer_warns_of_its_place_if_redirects_are_on() {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let page = format!("http://{}/", listener.local_addr().unwrap());
    let app = axum::Router::new().route("/", get(async || [("set-cookie", "a=1")]));
    tokio::spawn(axum::serve(listener, app).into_future());

    for (policy, warns) in [(Policy::none(), false), (Policy::limited(5), true)] {
        let builder = wreq::Client::builder().no_proxy().redirect(policy);
        let client = builder.layer(CookieLayer::new(Jar::new())).build().unwrap();
        client.get(&page).send().await.unwrap();
        assert_eq!(logs_contain("may be stored for another"), warns);
    }
}
