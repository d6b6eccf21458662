//! `snapshots.xdmf`, through which ParaView and VisIt read the snapshots as a time series.
//!
//! Readers disagree on the axis order of other mesh types, so these are `2DRectMesh` with `VXVY`
//! and `3DRectMesh` with `VXVYVZ`. No text of the user's goes in, so nothing needs escaping.

use super::snapshot;
use crate::problem::Problem;
use crate::problem::grid::AXIS_NAMES;
use crate::text;

pub const FILE: &str = "snapshots.xdmf";

/// The series of these steps and times. Only two and three dimensions have one.
pub fn series(problem: &Problem, snapshots: impl Iterator<Item = (u64, f64)>) -> Option<String> {
    let dimension = problem.grid.dimension();
    let geometry = [None, Some("VXVY"), Some("VXVYVZ"), None][dimension - 1]?;
    let nodes = &problem.grid.nodes()[..dimension];
    let shape = text::join(nodes.iter().rev(), " ");
    let grid = |(step, time): (u64, f64)| {
        let file = snapshot::file_name(step);
        let data = |shape: &str, name: &str| {
            format!(
                r#"<DataItem Dimensions="{shape}" NumberType="Float" Precision="8" Format="HDF">{file}:/{name}</DataItem>"#
            )
        };
        let axis = |(count, name): (&usize, &str)| {
            format!("          {}\n", data(&count.to_string(), name))
        };
        let attribute = |name: String| {
            let item = data(&shape, &name);
            format!(
                "        <Attribute Name=\"{name}\" AttributeType=\"Scalar\" Center=\"Node\">\n          {item}\n        </Attribute>\n"
            )
        };
        let axes: String = nodes.iter().zip(AXIS_NAMES).map(axis).collect();
        let attributes: String =
            snapshot::field_names(problem).into_iter().map(attribute).collect();
        format!(
            r#"      <Grid Name="step {step}" GridType="Uniform">
        <Time Value="{time:?}"/>
        <Topology TopologyType="{dimension}DRectMesh" Dimensions="{shape}"/>
        <Geometry GeometryType="{geometry}">
{axes}        </Geometry>
{attributes}      </Grid>
"#
        )
    };
    let grids: String = snapshots.map(grid).collect();
    Some(format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="snapshots" GridType="Collection" CollectionType="Temporal">
{grids}    </Grid>
  </Domain>
</Xdmf>
"#
    ))
}
