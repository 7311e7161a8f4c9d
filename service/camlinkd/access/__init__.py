"""Who is acting, who may come in, and the record of what they did."""
