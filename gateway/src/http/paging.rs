//! How every list is cut into pages: `{"LIST": [...], "next": CURSOR}`.

use std::fmt::Display;

use axum::Json;
use serde::ser::SerializeMap;
use serde::{Deserialize, Serialize, Serializer};

/// How many items a page may have.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "u32")]
pub(super) struct Limit(pub(super) usize);

impl Default for Limit {
    fn default() -> Self {
        Self(1000)
    }
}

impl TryFrom<u32> for Limit {
    type Error = &'static str;

    fn try_from(limit: u32) -> Result<Self, Self::Error> {
        matches!(limit, 1..=2000).then_some(Self(limit as usize)).ok_or("give 1 to 2000")
    }
}

pub(super) struct Page<T> {
    list: &'static str,
    pub(super) items: Vec<T>,
    /// The `after` of the next page, if there is one.
    next: Option<String>,
}

impl<T> Page<T> {
    pub(super) fn new(list: &'static str, items: Vec<T>, next: Option<impl Display>) -> Json<Self> {
        Json(Self { list, items, next: next.map(|cursor| cursor.to_string()) })
    }

    /// The first page of `items`.
    pub(super) fn cut<C: Display>(
        list: &'static str,
        mut items: impl Iterator<Item = T>,
        Limit(limit): Limit,
        cursor: impl Fn(&T) -> C,
    ) -> Json<Self> {
        let page = Vec::from_iter(items.by_ref().take(limit));
        let next =
            page.last().filter(|_| page.len() == limit && items.next().is_some()).map(cursor);
        Self::new(list, page, next)
    }
}

impl<T: Serialize> Serialize for Page<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut page = serializer.serialize_map(Some(2))?;
        page.serialize_entry(self.list, &self.items)?;
        page.serialize_entry("next", &self.next)?;
        page.end()
    }
}
