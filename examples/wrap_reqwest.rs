//! Wraps a reqwest client, and logs in to a shop on loopback.

use shortbread::{Jar, WithCookies};

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let shop = shortbread_examples::shop::open().await?;

    let jar = Jar::new();
    let client = reqwest::Client::builder().no_proxy().with_cookies(&jar)?;

    // The login sets its cookie on a redirect, and the next hop already carries it.
    let account = client.get(shop.join("/login")?).send().await?.error_for_status()?;
    println!("{} says {}", account.url().path(), account.status());
    for cookie in jar.cookies() {
        println!("the jar holds {cookie}");
    }
    Ok(())
}
