//! Logs in through a redirect, with nothing but shortbread's default features.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use shortbread::{Jar, WithCookies};

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}/", listener.local_addr()?);
    let server = std::thread::spawn(move || {
        answer(&listener, "302 Found\r\nset-cookie: sid=1\r\nlocation: /account");
        answer(&listener, "200 OK\r\ndelete-cookie: \"sid\"")
    });

    let jar = Jar::new();
    let client = reqwest::Client::builder().no_proxy().with_cookies(jar.clone())?;
    let response = client.get(url).query(&[("user", "me")]).send().await?;

    assert_eq!(response.url().path(), "/account");
    assert!(server.join().unwrap().contains(&"cookie: sid=1".to_owned()));
    assert!(jar.is_empty());
    println!("logged in and out");
    Ok(())
}

/// Serves one request, and gives its lines.
fn answer(listener: &TcpListener, head: &str) -> Vec<String> {
    let (mut stream, _) = listener.accept().unwrap();
    let lines = BufReader::new(&stream).lines().map(Result::unwrap);
    let request = lines.take_while(|line| !line.is_empty()).collect();
    write!(stream, "HTTP/1.1 {head}\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").unwrap();
    request
}
