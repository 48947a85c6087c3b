//! The recipes, on a real PostgreSQL and a real Secret Service.

use std::fs;

use axum::extract::Request;
use axum::http::HeaderMap;
use shortbread::{FileError, FileErrorKind, Jar, Url, WithCookies};
use shortbread_services_test::own_table::as_user;
use shortbread_services_test::system_keyring::encrypted_jar;
use sqlx::PgPool;
use tokio::sync::oneshot;

/// A server that answers with the request's `x-set` header as its `Set-Cookie`.
async fn server() -> Url {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/", listener.local_addr().unwrap()).parse().unwrap();
    let app = axum::Router::new().fallback(async |request: Request| {
        HeaderMap::from_iter([("set-cookie".parse().unwrap(), request.headers()["x-set"].clone())])
    });
    tokio::spawn(axum::serve(listener, app).into_future());
    url
}

async fn request(jar: Jar, url: &Url, set_cookie: &str) {
    let client = reqwest::Client::builder().no_proxy().with_cookies(jar).unwrap();
    client.get(url.clone()).header("x-set", set_cookie).send().await.unwrap();
}

async fn header(db: &PgPool, id: i64, url: &Url) -> String {
    let header = as_user(db, id, async |jar| jar.cookie_header(url)).await.unwrap();
    header.map_or_else(String::new, |header| header.to_str().unwrap().into())
}

#[tokio::test]
async fn overlapping_requests_lose_no_cookie_and_bring_back_no_session() {
    let (db, url) = (PgPool::connect("postgres://").await.unwrap(), server().await);
    let schema = "CREATE TABLE users (id bigint PRIMARY KEY, cookies text NOT NULL DEFAULT '');
        INSERT INTO users VALUES (1, ''), (2, ''), (3, ''), (4, '{\"format\":')";
    sqlx::raw_sql(schema).execute(&db).await.unwrap();

    for (id, meanwhile, expected) in [(1, "sid=new", "sid=new"), (2, "sid=; Max-Age=0", "")] {
        as_user(&db, id, async |jar| request(jar, &url, "sid=old; Max-Age=60").await)
            .await
            .unwrap();
        let ((started, has_started), (finish, may_finish)) =
            (oneshot::channel(), oneshot::channel());
        let slow = as_user(&db, id, async |jar| {
            started.send(()).unwrap();
            may_finish.await.unwrap();
            request(jar, &url, "sid=old; Max-Age=3600").await;
        });
        let quick = async {
            has_started.await.unwrap();
            as_user(&db, id, async |jar| request(jar, &url, meanwhile).await).await.unwrap();
            finish.send(()).unwrap();
        };
        tokio::join!(slow, quick).0.unwrap();
        assert_eq!(header(&db, id, &url).await, expected);
    }

    // One cookie is too large for a jar with the default settings.
    let mut tasks = tokio::task::JoinSet::new();
    for n in 0..20 {
        let (db, url) = (db.clone(), url.clone());
        let line = format!("c{n}={}", "x".repeat(if n == 0 { 5_000 } else { 1 }));
        tasks.spawn(
            async move { as_user(&db, 3, async |jar| request(jar, &url, &line).await).await },
        );
    }
    tasks.join_all().await.into_iter().for_each(Result::unwrap);
    assert_eq!(header(&db, 3, &url).await.split("; ").count(), 20);

    for damaged_or_missing in [4, 5] {
        assert!(as_user(&db, damaged_or_missing, async |_| ()).await.is_err());
    }
}

#[test]
fn the_key_lasts_in_the_keyring_and_a_lost_one_leaves_the_file() {
    let (folder, url) = (tempfile::tempdir().unwrap(), "https://shop.test/".parse().unwrap());
    let (app, file) = ("shortbread-test", folder.path().join("cookies.bin"));
    encrypted_jar(app, &file).unwrap().set_cookie(&url, "sid=s3cret").unwrap();
    assert_eq!(encrypted_jar(app, &file).unwrap().cookie_header(&url).unwrap(), "sid=s3cret");
    let content = fs::read(&file).unwrap();
    assert!(!String::from_utf8_lossy(&content).contains("s3cret"));

    let entry = keyring::Entry::new(app, "cookie-key").unwrap();
    entry.set_password("not a key").unwrap();
    assert!(encrypted_jar(app, &file).is_err());
    assert_eq!(entry.get_password().unwrap(), "not a key");

    entry.delete_credential().unwrap();
    let error = encrypted_jar(app, &file).unwrap_err();
    assert_eq!(error.downcast_ref::<FileError>().unwrap().kind(), FileErrorKind::WrongKey);
    assert_eq!(fs::read(&file).unwrap(), content);
}
