#!/usr/bin/env bash
# Mesh five cities at 250 m, from the files that their publishers offer (see meshes/README.md).
#
#   meshes/cities.sh FOLDER_OF_BOUNDARIES
set -euo pipefail
folder=${1:?Name the folder that holds the boundary files.}

for file in chicago_city_limits.zip chicago_community_areas.geojson houston.shp \
  new_york_boroughs.zip berlin_districts.kml; do
  if [ -e "$folder/$file" ]; then
    echo "$file"
    hpccrime mesh "$folder/$file" --size "250 m" -o "$(dirname "$0")/${file%.*}.msh"
  fi
done
