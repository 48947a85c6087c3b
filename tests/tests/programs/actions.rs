//! With a login, the crawler follows no link that looks like an action.

use tempfile::TempDir;

use crate::login::login_file;
use crate::site::{Crawl, Site, html, links, redirect, with_header};

fn site_with(front: String) -> Site {
    Site::serving(move |asked| match &*asked.target {
        "/" => html(&front),
        "/moved" => redirect("/posts/3/delete"),
        "/refresh" => with_header("refresh", "0;/posts/4/delete", html("")),
        "/next" => links(["/posts/3"]),
        _ => html(""),
    })
}

fn anchors(targets: &[&str]) -> String {
    targets.iter().map(|target| format!("<a href='{target}'></a>")).collect()
}

fn crawl_logged_in(site: &Site, flags: &[&str]) -> Crawl {
    let folder = TempDir::new().unwrap();
    let file = login_file(&folder, &[("sid", "/")]);
    let mut crawl = site.watch("/", &[&["--load", &file], flags].concat());
    crawl.requests = crawl.requests.iter().map(|it| it.replace(" sid=1", "")).collect();
    crawl.requests.retain(|request| request != "/");
    crawl.requests.sort();
    crawl
}

#[test]
fn a_url_with_a_token_or_a_verb_is_skipped() {
    let actions = [
        "/post.php?post=1&_wpnonce=a1",
        "/doku.php?id=start&sectok=a1",
        "/index.php?title=A&token=a1%2B%5C",
        "/a?authenticity_token=a1",
        "/a?csrfmiddlewaretoken=a1",
        "/a?__RequestVerificationToken=a1",
        "/a?id=1;sesskey=a1",
        "/a?%5Fcsrf=a1",
        "/a?0123456789abcdef0123456789abcdef=1",
        "/doku.php?id=start&do=edit",
        "/doku.php?do[edit]=1",
        "/a?action=trashcomment",
        "/a?task=article.publish",
        "/a?r=post%2Fdelete&id=3",
        "/a?delete=3",
        "/cart?remove_item=3",
        "/posts/3/delete",
        "/posts/3/delete/",
        "/posts/first-post/destroy",
        "/posts/delete/3",
        "/posts/3/archive",
        "/posts/3/delete-comments",
        "/posts/7f3e2c1a-9b4d-4e6f-8a2b-1c3d5e7f9a0b/cancel",
        "/Account/DeleteUser/bob",
        "/delete_post.php?id=3",
        "/deletepost.php?id=3",
        "/docs/delete?id=3",
        "/settings/delete-account",
        "/inbox/mark-all-read",
    ];
    let site = site_with(anchors(&actions));
    let crawl = crawl_logged_in(&site, &[]);
    assert_eq!(crawl.requests, [""; 0]);
    crawl
        .printed(&format!("0 broken links, {} skipped actions", actions.len()))
        .printed("skipped /posts/3/delete: it looks like an action (it has a verb); --follow-actions follows it anyway");
    assert_eq!(crawl_logged_in(&site, &["--follow-actions"]).requests.len(), actions.len());
    assert_eq!(site.crawl("/", &[]).len(), actions.len() + 1, "with no login");
}

#[test]
fn a_url_that_only_reads_is_followed() {
    let mut pages = [
        "/list?pageToken=a1",
        "/list?next_token=a1",
        "/list?continuationToken=a1",
        "/list?token=",
        "/list?annonce=3",
        "/authorize?client_id=app&nonce=a1",
        "/help/how-to-delete-a-post",
        "/help/delete",
        "/help/delete-account",
        "/api/posts/delete.html",
        "/articles/remove-stains",
        "/2024/05/remove-stains",
        "/wiki/Delete_key",
        "/search?q=delete",
        "/edit.php?post_status=trash",
        "/edit.php?deleted=1",
        "/posts/3/edit",
        "/posts/deleted",
        "/mail/trash",
        "/archive/2024",
        "/index.php?action=history",
        "/doku.php?do=revisions",
    ];
    let crawl = crawl_logged_in(&site_with(anchors(&pages)), &[]);
    pages.sort();
    assert_eq!(crawl.requests, pages);
}

#[test]
fn a_link_that_is_marked_as_an_action_is_skipped() {
    let front = "<a href=/1 data-method=DELETE></a><a href=/2 data-turbo-method=post></a>\
        <a href=/3 data-confirm='Sure?'></a><a href=/4 onClick='return confirm(\"Sure?\")'></a>\
        <a href=/5 hx-delete=/5></a><a href=/6><img onclick='return confirmDelete()'></a>\
        <a href=/7></a><a href=/7 data-turbo-confirm=Sure></a>\
        <a href=/get data-method=get></a><a href=/tracked onclick='track()' hx-get=/tracked></a>";
    let crawl = crawl_logged_in(&site_with(front.into()), &[]);
    assert_eq!(crawl.requests, ["/get", "/tracked"]);
    crawl.printed("0 broken links, 7 skipped actions");
}

#[test]
fn a_page_is_read_although_a_link_with_a_method_has_its_url() {
    let delete = "<a href=/posts/3 data-method=delete data-confirm=Sure></a>";
    let crawl = crawl_logged_in(&site_with(format!("{delete}<a href=/posts/3></a>")), &[]);
    assert_eq!(crawl.requests, ["/posts/3"]);
    let crawl = crawl_logged_in(&site_with(format!("{delete}{delete}<a href=/next></a>")), &[]);
    assert_eq!(crawl.requests, ["/next", "/posts/3"]);
    assert_eq!(crawl.lines("skipped /posts/3").len(), 1);
}

#[test]
fn a_redirect_or_a_refresh_to_an_action_is_skipped_but_a_start_url_is_not() {
    let site = site_with(anchors(&["/moved", "/refresh"]));
    let crawl = crawl_logged_in(&site, &[&site.url("/posts/5/delete")]);
    assert_eq!(crawl.requests, ["/moved", "/posts/5/delete", "/refresh"]);
    assert_eq!(crawl.lines("skipped /posts/3/delete (redirected from /moved): it looks").len(), 1);
}

#[test]
fn each_flag_follows_only_its_own_kind_of_link() {
    let site = site_with(anchors(&["/logout?_wpnonce=a1", "/posts/3/delete"]));
    assert_eq!(crawl_logged_in(&site, &["--follow-logout"]).requests, ["/logout?_wpnonce=a1"]);
    assert_eq!(crawl_logged_in(&site, &["--follow-actions"]).requests, ["/posts/3/delete"]);
}

#[test]
fn a_skipped_links_token_is_not_printed_unasked() {
    let site = site_with(anchors(&["/a?id=1&_wpnonce=s3cret&b", "/logout?sectok=s3cret"]));
    let crawl = crawl_logged_in(&site, &[]);
    assert_eq!(crawl.lines("skipped /a?id=1&_wpnonce=***&b: ").len(), 1, "{}", crawl.out);
    assert!(!crawl.out.contains("s3cret"), "{}", crawl.out);
    assert!(!crawl_logged_in(&site, &["--json"]).out.contains("s3cret"));
    assert!(crawl_logged_in(&site, &["--show-values"]).out.contains("_wpnonce=s3cret"));
}

#[test]
fn a_cookie_that_a_page_sets_is_a_login_only_if_it_looks_like_a_session() {
    let cases = [
        ("_ga=1", false),
        ("_hjSessionUser_1=1", false),
        ("__cf_bm=1; HttpOnly", false),
        ("lang=en", false),
        ("csrftoken=1", false),
        ("PHPSESSID=1", true),
        ("shop=1; HttpOnly", true),
    ];
    for (cookie, is_login) in cases {
        let site = Site::serving(move |_| with_header("set-cookie", cookie, links(["/3/delete"])));
        assert_eq!(site.crawl("/", &[]).len(), if is_login { 1 } else { 2 }, "{cookie}");
    }
}

#[test]
fn a_crawl_that_starts_with_a_login_says_so_once() {
    let (site, folder) = (site_with(anchors(&["/3/delete"])), TempDir::new().unwrap());
    let with_cookie = |name| site.watch("/", &["--load", &login_file(&folder, &[(name, "/")])]);
    for crawl in [with_cookie("any"), site.watch("/", &["--header", "X-Api-Key: 1"])] {
        assert_eq!((crawl.requests.len(), crawl.notes.len()), (1, 1));
        assert!(crawl.notes[0].contains("an account that can only read"), "{:?}", crawl.notes);
    }
    for crawl in [with_cookie("_ga"), site.watch("/", &["--header", "Accept-Language: de"])] {
        assert_eq!((crawl.requests.len(), crawl.notes.len()), (2, 0));
    }
}
