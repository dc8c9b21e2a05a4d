"""A store in words and pictures: the HTML report, and one truck's explanation."""
