"""The Compare page's views, and the reports and files made from the same comparison."""
