use shortbread::{CookieFiles, Format, Jar};
use sqlx::{PgPool, query, query_scalar};

/// For `CREATE TABLE users (id bigint PRIMARY KEY, cookies text NOT NULL DEFAULT '')`.
pub async fn as_user<T>(
    db: &PgPool,
    id: i64,
    requests: impl AsyncFnOnce(Jar) -> T,
) -> anyhow::Result<T> {
    let row = query_scalar("SELECT cookies FROM users WHERE id = $1").bind(id);
    let jar = restore(row.fetch_one(db).await?)?;
    let (sender, heard) = std::sync::mpsc::channel();
    let _subscription = jar.subscribe(move |change| drop(sender.send(change.clone())));
    let result = requests(jar).await;

    let changes = Vec::from_iter(heard.try_iter());
    if !changes.is_empty() {
        let mut transaction = db.begin().await?;
        let row = query_scalar("SELECT cookies FROM users WHERE id = $1 FOR UPDATE").bind(id);
        let current = restore(row.fetch_one(&mut *transaction).await?)?;
        for change in &changes {
            current.apply(change);
        }
        let mut json = Vec::new();
        current.save_to(&mut json, Format::Json)?;
        let update = query("UPDATE users SET cookies = $2 WHERE id = $1").bind(id);
        update.bind(String::from_utf8(json)?).execute(&mut *transaction).await?;
        transaction.commit().await?;
    }
    Ok(result)
}

fn restore(json: String) -> anyhow::Result<Jar> {
    let jar = Jar::builder().max_cookie_bytes(16 << 10).build(); // your settings
    jar.load_from(json.as_bytes())?;
    Ok(jar)
}
