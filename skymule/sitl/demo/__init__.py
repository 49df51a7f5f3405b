"""The site that `skymule demo` flies. Its place, hills and clusters are made up."""
