//! Removing what we made. It goes by our labels alone.

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use bollard::{
    models::{ContainerSummary, ContainerSummaryStateEnum, Network},
    query_parameters::{
        ListContainersOptions, ListImagesOptions, ListNetworksOptions, RemoveContainerOptions,
        RemoveImageOptions, WaitContainerOptions,
    },
};
use futures_util::{StreamExt, stream};
use serde::Serialize;

use super::{AT_ONCE, Engine, engine::status_of, labels};
use crate::Error;

/// A command on another machine that has no running container is taken for dead after this long.
const START_UP: Duration = Duration::from_secs(300);

#[derive(Debug, Default, Serialize)]
pub struct Swept {
    pub containers: usize,
    pub networks: usize,
    pub images: usize,
    /// Commands that are still running, whose containers were left alone.
    pub spared: usize,
}

/// Removes what commands that have ended left behind, and perhaps the packed images that no
/// container uses.
pub async fn down(engine: &Engine, images: bool) -> Result<Swept, Error> {
    let (containers, networks) = list(engine, labels::SESSION).await?;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs() as i64;
    let of_containers = containers.iter().map(|it| {
        let is_new = it.created.is_some_and(|created| now - created < START_UP.as_secs() as i64);
        let is_starting = is_new && it.state == Some(ContainerSummaryStateEnum::CREATED);
        (&it.labels, is_starting || it.state == Some(ContainerSummaryStateEnum::RUNNING))
    });
    let of_networks = networks.iter().map(|it| {
        let made = it.labels.as_ref().and_then(|labels| labels.get(labels::MADE)?.parse::<i64>().ok());
        (&it.labels, made.is_some_and(|made| now - made < START_UP.as_secs() as i64))
    });
    let mut sessions = BTreeMap::<&str, bool>::new();
    for (labels, seems_alive) in of_containers.chain(of_networks) {
        if let Some((labels, session)) =
            labels.as_ref().and_then(|labels| Some((labels, labels.get(labels::SESSION)?)))
        {
            *sessions.entry(session).or_default() |= labels::owner_is_alive(labels).unwrap_or(seems_alive);
        }
    }
    let mut swept = Swept::default();
    for (session, is_alive) in sessions {
        if is_alive {
            swept.spared += 1;
        } else {
            remove_session(engine, session, &mut swept).await?;
        }
    }
    if images && swept.spared == 0 {
        swept.images = remove_images(engine).await?;
    }
    Ok(swept)
}

pub(super) async fn remove_session(engine: &Engine, session: &str, swept: &mut Swept) -> Result<(), Error> {
    let (containers, networks) = list(engine, &format!("{}={session}", labels::SESSION)).await?;
    swept.containers += containers.len();
    let removals = containers.iter().filter_map(|it| it.id.as_deref()).map(|id| remove_container(engine, id));
    let removed: Vec<_> = stream::iter(removals).buffer_unordered(AT_ONCE).collect().await;
    removed.into_iter().collect::<Result<(), _>>()?;
    for id in networks.iter().filter_map(|it| it.id.as_deref()) {
        match engine.api.remove_network(id).await {
            Err(error) if status_of(&error) != Some(404) => {
                return Err(engine.failed("remove a network")(error));
            }
            _ => swept.networks += 1,
        }
    }
    Ok(())
}

pub(super) async fn remove_container(engine: &Engine, id: &str) -> Result<(), Error> {
    match engine
        .api
        .remove_container(id, Some(RemoveContainerOptions { force: true, v: true, link: false }))
        .await
    {
        // It has ended by itself, and the engine is already removing it.
        Err(error) if status_of(&error) == Some(409) => {
            engine
                .api
                .wait_container(id, Some(WaitContainerOptions { condition: "removed".into() }))
                .next()
                .await;
            Ok(())
        }
        Err(error) if status_of(&error) != Some(404) => Err(engine.failed("remove a container")(error)),
        _ => Ok(()),
    }
}

async fn list(engine: &Engine, label: &str) -> Result<(Vec<ContainerSummary>, Vec<Network>), Error> {
    let containers = engine.api.list_containers(Some(ListContainersOptions {
        all: true,
        filters: labels::filter(label),
        ..Default::default()
    }));
    let networks = engine.api.list_networks(Some(ListNetworksOptions { filters: labels::filter(label) }));
    tokio::try_join!(containers, networks).map_err(engine.failed("list what it has"))
}

async fn remove_images(engine: &Engine) -> Result<usize, Error> {
    let options = ListImagesOptions { filters: labels::filter(labels::PACKED), ..Default::default() };
    let mut images = engine.api.list_images(Some(options)).await.map_err(engine.failed("list its images"))?;
    // An image goes before the one that it extends.
    images.sort_by_key(|image| std::cmp::Reverse(image.created));
    let mut removed = 0;
    for image in images {
        match engine.api.remove_image(&image.id, None::<RemoveImageOptions>, None).await {
            Ok(_) => removed += 1,
            Err(error) if matches!(status_of(&error), Some(404 | 409)) => {}
            Err(error) => return Err(engine.failed("remove an image")(error)),
        }
    }
    Ok(removed)
}
