//! One record among many cannot be read.

use std::io::Cursor;

use shortbread::{CookieFiles, Format, Jar, Store, StoreError, StoreErrorKind, StoredJarError};
use shortbread_tests::url;

use crate::keys::{NO_ARGUMENTS, site_key};
use crate::{TestBackend, fill, patient};

const SITE: &str = "s7.test";

#[derive(Clone, Copy, Debug)]
enum Harm {
    CutRecord,
    LaterFormat,
    Overwritten,
    /// Another type of key, or a version that is none.
    WrongType,
}

fn inflict(backend: &TestBackend, harm: Harm) {
    if backend.servers.is_empty() {
        let change = match harm {
            Harm::CutRecord => "version = randomblob(16), record = substr(record, 1, 20)",
            Harm::LaterFormat => "version = randomblob(16), record = x'09'",
            Harm::Overwritten => "version = zeroblob(16), record = zeroblob(50)",
            Harm::WrongType => "version = x'01'",
        };
        backend
            .database()
            .execute(&format!("UPDATE sites SET {change} WHERE site = ?1"), [SITE])
            .unwrap();
        return;
    }
    let key = site_key("main", SITE);
    let value: Vec<u8> = backend.on_key("GET", &key, NO_ARGUMENTS);
    backend.on_key::<()>("DEL", &key, NO_ARGUMENTS);
    let (command, value) = match harm {
        Harm::CutRecord => ("SET", [&[7; 16], &value[16..value.len() - 3]].concat()),
        Harm::LaterFormat => ("SET", [&[7; 16][..], b"00000000f\0\0\x09"].concat()),
        Harm::Overwritten => ("SET", b"junk".to_vec()),
        Harm::WrongType => ("LPUSH", value),
    };
    backend.on_key::<()>(command, &key, value);
}

#[track_caller]
fn assert_names_the_site_and_the_remedy(error: &StoreError) {
    use StoreErrorKind::*;
    assert!(matches!(error.kind(), Damaged | Newer | Foreign), "{error:?}");
    assert_eq!(error.unreadable_site(), Some(SITE));
    assert!(error.to_string().contains("`clear_domain(\"s7.test\")`"), "{error}");
}

pub async fn an_unreadable_site_is_named_and_the_rest_are_saved(backend: &mut TestBackend) {
    let store = patient().open(&backend.address).await.unwrap();
    let jar = store.jar("main");
    fill(&jar, 100).await;
    let (backup, _) = jar.save_to(Vec::new(), Format::Json).await.unwrap();
    for harm in [Harm::CutRecord, Harm::LaterFormat, Harm::Overwritten, Harm::WrongType] {
        inflict(backend, harm);
        let page = url(&format!("https://{SITE}/"));
        for jar in [&jar, &backend.worker().await] {
            assert_names_the_site_and_the_remedy(&jar.cookie_header(&page).await.unwrap_err());
            assert_names_the_site_and_the_remedy(&jar.len().await.unwrap_err());
        }
        let loaded = jar.load_from(Cursor::new(backup.clone())).await;
        let Err(StoredJarError::Store(error)) = loaded else { panic!("{harm:?}: {loaded:?}") };
        assert_names_the_site_and_the_remedy(&error);

        let file = backend.folder.path().join("saved");
        let report = jar.save(&file, Format::Json).await.unwrap();
        assert_eq!((report.saved(), report.unreadable_sites()), (99, &[SITE.to_owned()][..]));
        assert!(report.to_string().contains(SITE), "{report}");
        assert_eq!(jar.save_to(Vec::new(), Format::Json).await.unwrap().1, report);
        assert_eq!(Jar::new().load(file).unwrap().loaded(), 99);
        assert_eq!(store.jars().await.unwrap(), ["main"]);

        // A part of the site cannot be cleared, but all of it can.
        assert_names_the_site_and_the_remedy(&jar.clear_domain("www.s7.test").await.unwrap_err());
        assert_eq!(jar.clear_domain(SITE).await.unwrap(), 0);
        assert_eq!(jar.len().await.unwrap(), 99, "{harm:?}");
        assert_eq!(jar.load_from(Cursor::new(backup.clone())).await.unwrap().loaded(), 100);
    }
}

pub async fn an_unreadable_site_does_not_block_a_logout(backend: &mut TestBackend) {
    let jar = backend.worker_with(patient()).await;
    fill(&jar, 100).await;
    inflict(backend, Harm::CutRecord);
    assert_names_the_site_and_the_remedy(&jar.end_session().await.unwrap_err());
    assert_eq!(backend.sites(), 1, "the other sessions did not end");
    assert_eq!((jar.clear().await.unwrap(), backend.sites()), (0, 0));

    fill(&jar, 100).await;
    inflict(backend, Harm::Overwritten);
    assert_eq!((jar.clear().await.unwrap(), backend.sites()), (99, 0));
    assert!(jar.is_empty().await.unwrap());
}

pub async fn clearing_removes_cookies_that_the_rules_refuse(backend: &mut TestBackend) {
    let jar = backend.worker().await;
    jar.set_cookie(&url("https://www.shop.test/"), "a=1; Domain=shop.test").await.unwrap();
    let list = "// ===BEGIN ICANN DOMAINS===\ntest\nshop.test\n".parse().unwrap();
    let other_rules = Store::builder().jar_settings(Jar::builder().public_suffixes(list));
    assert_eq!(backend.worker_with(other_rules).await.clear().await.unwrap(), 0);
    assert_eq!(backend.sites(), 0);
}

pub async fn an_unreadable_site_can_be_cleared_even_if_it_is_unlisted(backend: &mut TestBackend) {
    let (jar, shop) = (backend.worker().await, shortbread_tests::url(crate::SHOP));
    let server = &backend.servers[0];
    for damage in [["SET", "junk"], ["LPUSH", "junk"]] {
        crate::receive(&jar, &[("set-cookie", "a=1")]).await;
        let key = crate::keys::keys_on(server, crate::keys::SITES).remove(0);
        server.run::<()>(&redis::cmd("FLUSHALL"));
        server.run::<()>(redis::cmd(damage[0]).arg(key).arg(damage[1]));

        let error = jar.cookie_header(&shop).await.unwrap_err();
        jar.clear_domain(error.unreadable_site().unwrap()).await.unwrap();
        assert_eq!(crate::sent(&jar).await, "");
    }
}
